"""The public names: their examples, their types, and the layers behind them."""

import ast
import doctest
import graphlib
import importlib
import inspect
import re
import warnings
from pathlib import Path

import gymnasium
import lightning
import numpy as np
import pytest
import torch

import cfml
from cfml import envs, nn
from tests.helpers import ROOT

PUBLIC = {name: getattr(cfml, name) for name in cfml.__all__} | {f"nn.{name}": getattr(nn, name) for name in nn.__all__}
PUBLIC |= {f"envs.{name}": getattr(envs, name) for name in envs.__all__}
LAYERS = "support catalogue config system statistics power association pilots beams pipeline io data nn api episodes"
LAYERS += " training evaluation envs cli __main__"


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    names = {"cfml": cfml, "nn": nn, "np": np, "torch": torch, "lightning": lightning, "warnings": warnings}
    names["gymnasium"] = gymnasium
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert example.examples and outcome.failed == 0
    assert outcome.attempted > 0 or name in ("demo", "export")  # each takes about a minute, and has its own tests


def public_functions():
    """The functions, and the constructors, methods and properties that cfml's own source defines."""
    for found in PUBLIC.values():
        members = [found]
        if inspect.isclass(found):
            keys = [key for key in dir(found) if key == "__init__" or not key.startswith("_")]
            members = [inspect.getattr_static(found, key, None) for key in keys]
        for member in members:
            for wrapped in ("fget", "func", "__func__"):  # a property, a cached one, a class or static method
                member = getattr(member, wrapped, member)
            if inspect.isfunction(member) and Path(member.__code__.co_filename).is_relative_to(cfml.__path__[0]):
                yield member


def test_no_any_goes_in_or_out():
    headers = [inspect.getsource(function).split(":\n")[0] for function in public_functions()]
    assert len(headers) > len(PUBLIC)
    assert [header for header in headers if "->" not in header or re.search(r"\bAny\b", header)] == []


def test_type_checkers_see_the_names_that_load():
    tree = ast.parse((ROOT / "cfml" / "__init__.py").read_text())
    seen = {
        alias.name: node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    assert all(getattr(importlib.import_module(seen[name]), name) is PUBLIC[name] for name in cfml.__all__)


def test_no_module_imports_from_above_or_in_a_circle():
    height, needs = {part: n for n, part in enumerate(LAYERS.split())}, {}
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in (ROOT / "cfml").rglob("*.py")
        if p.stem != "__init__"
    }
    for name, path in paths.items():
        imports = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        needs[name] = {node.module for node in imports if node.module.startswith("cfml.")}
        needs[name] |= {f"{node.module}.{alias.name}" for node in imports for alias in node.names} & set(paths)
        assert all(height[other.split(".")[1]] <= height[name.split(".")[1]] for other in needs[name]), name
    assert set(paths) <= set(graphlib.TopologicalSorter(needs).static_order())
