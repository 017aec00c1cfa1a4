PYTHON ?= python3
BIN := .venv/bin
PYTEST := -m pytest --numprocesses 2 --dist worksteal

.PHONY: setup demo test test-slow test-oldest lint docs

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/cfml demo

test: setup
	$(BIN)/python $(PYTEST)

test-slow: setup
	$(BIN)/python $(PYTEST) -m slow

# The lowest version of each dependency that pyproject.toml allows, with whatever those bring along.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^docs/p' pyproject.toml | grep -oE '"[a-z][^"]*>=[0-9.]+' \
		| sed -E 's/"//; s/\[.*\]//; s/>=(.*)/==\1/' > .venv-oldest/oldest.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/oldest.txt --editable ".[dev]"
	.venv-oldest/bin/python $(PYTEST) -m "slow or not slow"

docs: setup
	$(BIN)/mkdocs build --strict

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
