import json
import re
import warnings

import nbformat
import pytest
import torch
from nbclient import NotebookClient

import cfml
from cfml import nn
from cfml.evaluation.tasks import NAMES, open_task
from tests.helpers import ROOT, briefly, script


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_tutorial_runs_on_public_names_and_plots(tmp_path, path):
    notebook = nbformat.read(path, 4)
    assert not re.search(r"from cfml\.|\._[a-z]", "".join(cell.source for cell in notebook.cells))
    for cell in notebook.cells if "reinforcement" in path.stem else ():
        cell.source = briefly(cell.source)
    if "network" in path.stem:
        check = "assert share['mine'] > 0.95 > share['epa'] and share['shipped'] > 0.99 and 'theirs' in share"
        notebook.cells.append(nbformat.v4.new_code_cell(check))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))


@pytest.mark.slow
def test_the_small_paper_is_short_and_public_and_runs(tmp_path):
    code = (ROOT / "examples" / "small_paper.py").read_text()
    assert len(code.splitlines()) < 100 and not re.search(r"from cfml\.|\._[a-z]", code)
    finished = script(code.replace("DROPS = 4000", "DROPS = 200"), tmp_path)
    assert finished.returncode == 0, finished.stderr
    rows = json.loads((tmp_path / "runs/small-paper/table/leaderboard.json").read_text())["association-v2"]["policies"]
    assert [(rows[name]["seeds"], rows[name]["association"]) for name in ("ours", "no context")] == [(3, "learned")] * 2
    assert (tmp_path / "runs/small-paper/sweep/system.users.pdf").exists()


def guide_loop(task, *changes):
    network, loop = re.findall(r"```python.*?\n(.*?)```", (ROOT / "docs/guide/own-network.md").read_text(), re.DOTALL)
    code = network + loop.replace("from mine import Mine", "")
    for old, new in (('system = "paper"', f'system = "tasks/{task}"'), *changes):
        assert old in code
        code = code.replace(old, new)
    with warnings.catch_warnings(action="error", category=cfml.CfmlWarning):
        torch.manual_seed(0)
        exec(code, names := {"__name__": "guide"})
    return names


@pytest.mark.slow
@pytest.mark.parametrize("task", [name for name in NAMES if "beams" not in name])
def test_the_guides_loop_trains_on_what_the_task_scores(tmp_path, monkeypatch, task):
    monkeypatch.chdir(tmp_path)
    short = (
        ("range(500)", "range(2)"),
        ("batch_size=32", "batch_size=2"),
        ("policies=", "drops=1, figures=False, policies="),
    )
    names = guide_loop(open_task(task).name, *short)
    drops, network = nn.RandomDrops(names["system"]).batch([0]), names["network"]
    scored = cfml.allocate(cfml.simulate(names["system"]), names["system"], policy=network)
    assert names["simulator"](drops, network(drops)).utility.item() == pytest.approx(scored.utility, rel=0.01)


@pytest.mark.slow
def test_the_guides_loop_learns_the_energy_task(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert guide_loop("energy-v1")["summary"]["policies"]["mine"]["share"] > 0.95


@pytest.mark.slow
def test_the_guides_beamformer_is_short_and_beats_local_mmse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network, loop, _ = re.findall(r"```python.*?\n(.*?)```", (ROOT / "docs/guide/beams.md").read_text(), re.DOTALL)
    code = network + loop.replace("from beamer import Beamer", "").replace("range(600)", "range(150)")
    exec(code, names := {"__name__": "guide"})
    rows = names["standings"]["local-beams-v1"]["policies"]
    assert len(network.splitlines()) <= 30
    assert rows["mine"]["sum_se"] > 1.08 * rows["local MMSE"]["sum_se"]
    with pytest.raises(cfml.InputError, match="another cluster's estimates"):
        exec(code.replace("wishes.sum(dim=3", "wishes.sum(dim=2").replace("range(150)", "range(1)"), names)
