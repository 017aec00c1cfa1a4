"""The manual's examples run, its tables are filled in, and it keeps to the glossary."""

import ast
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cfml
from eval.tools import tables
from tests import warned
from tests.helpers import ROOT, briefly

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r'```(bash|python)(?: title="(.+)")?\n((?s:.*?))```')
SLIPS = re.compile(
    r"\bthe limits?\b|large-system limit|\b(both|either) links?\b|\brough reports\b|\bin doubt\b"
    r"|\b(small|large|dense|simulated|whole) networks\b|\bnetworks? (of \d|that changes? in time)",
    re.IGNORECASE,
)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_examples_run(tmp_path, page):
    """A block with a title is a file, which later blocks use."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, title, code in EXAMPLE.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(code)
            continue
        code = briefly(code) if page.name == "reinforcement-learning.md" else code
        command = ["bash", "-ec", code] if language == "bash" else [sys.executable, "-c", code]
        finished = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert finished.returncode == 0, code + finished.stderr
        assert page.name != "README.md" or "warning" not in finished.stderr.lower(), finished.stderr


@warned.of_few_antennas
@pytest.mark.parametrize(
    "settings",
    [
        {"system.aps": 1, "system.users": 1},
        {"system.aps": 3, "system.users": 40},
        {"system.aps": 60, "system.users": 4, "objective": "max-min"},
        {"system.link": "uplink", "system.pilots": 10, "system.precoder": "mmse"},
        {"objective": "energy", "system.ap_antennas": 8},
    ],
)
def test_the_first_example_stays_right_when_its_system_is_changed(capsys, settings):
    code = EXAMPLE.search(PAGES[0].read_text())[3]
    exec(re.sub(r"settings = \{.*\}", f"settings = {settings}", code), {})
    printed = dict(re.findall(r"(\w+): ([\d.]+) bit/s/Hz", capsys.readouterr().out))
    best = cfml.allocate(cfml.simulate(settings).gains_db, settings, positions=cfml.simulate(settings).ap_positions)
    assert list(printed) == ["epa", "waterfill", "learned"]
    assert [float(printed[name]) for name in ("waterfill", "learned")] == pytest.approx([best.sum_se] * 2, 0.03, 0.06)


def test_every_measured_table_is_there_and_names_its_command():
    blocks = [block for page in PAGES for block in tables.BLOCK.finditer(page.read_text())]
    assert len(blocks) > 20 and len({block[1] for block in blocks}) == len(blocks)
    for block in blocks:
        assert "|---" in block[0].replace(" ", "") and f"Written by `{block[1]}`" in block[0], block[1]
        assert (ROOT / block[1].split()[2].replace(".", "/")).with_suffix(".py").exists()


def test_the_leaderboards_and_the_headlines_are_those_of_the_published_rows(monkeypatch, capsys):
    blocks = [block for page in PAGES for block in tables.BLOCK.finditer(page.read_text())]
    own = [block for block in blocks if re.search("leaderboard|headlines", block[1]) and "$" not in block[1]]
    for block in own:
        module, *arguments = block[1].split()[2:]
        monkeypatch.setattr(sys, "argv", [module, *arguments])
        importlib.import_module(module).main()
        assert capsys.readouterr().out.strip() in block[0], block[1]
    assert len(own) > 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_prose_is_wrapped_so_that_a_diff_can_be_read(page):
    """A table's row cannot be wrapped, so it may be twice as long. What a command writes or takes stays as it is."""
    prose = re.sub(r"(?s)<!-- measured.*?<!-- end -->|```.*?```", "", page.read_text())
    lines = [line for line in prose.splitlines() if not line.startswith("    ")]
    assert [line for line in lines if len(line) > (240 if line.startswith("|") else 120)] == []


def messages():
    """Every text in the source that is not a docstring."""
    for path in (ROOT / "cfml").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
        yield from (node.value for node in constants if isinstance(node.value, str))


def test_a_word_keeps_the_glossarys_meaning():
    texts = [*(" ".join(page.read_text().split()) for page in PAGES), *messages()]
    assert [text[max(slip.start() - 40, 0) : slip.end() + 20] for text in texts for slip in SLIPS.finditer(text)] == []
