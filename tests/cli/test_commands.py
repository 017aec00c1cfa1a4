import json
import subprocess
import sys

import numpy as np
import pytest

import cfml
from tests.helpers import CAMPUS, needs_campus, run, run_process


@needs_campus
@pytest.mark.parametrize("policy", ["epa", "fractional", "mm", "learned"])
@pytest.mark.slow
def test_brute_force_confirms_measured_gains(policy):
    gains = cfml.read_gains(CAMPUS / "one-drop.csv")
    result = cfml.allocate(gains.db[0], policy=policy, positions=cfml.read_positions(CAMPUS / "positions.csv", gains))
    se, load = cfml.brute_force(result, 6000 if policy == "epa" else 1500)
    assert se.sum() == pytest.approx(result.sum_se, rel=0.01) and load.max() < 1.04 and se.max() < 9.05


def test_allocate_keeps_names_as_text_and_streams_apart(tmp_path):
    (tmp_path / "gains.csv").write_text("ap,[red]a,b\x1b[2J,far\nroof,-100,-110,-inf\nyard,-120,-105,-inf\n")
    finished = run_process("allocate", "gains.csv", "--out", "result.json", cwd=tmp_path)
    assert "2 APs × 3 users" in finished.stderr and "[red]a" in finished.stdout and "\x1b" not in finished.stdout
    assert "Unserved users: far" in finished.stdout
    drop = json.loads((tmp_path / "result.json").read_text())["drops"][0]
    shapes = {"serves": (2, 3), "cluster": (2,), "eta": (3, 2), "power_mw": (2, 3), "ap_load": (2,), "se": (3,)}
    assert {key: np.shape(drop[key]) for key in shapes} == shapes


@pytest.mark.parametrize(
    "arguments",
    [
        ["allocate", "none.csv"],
        ["inspect", "."],
        ["reproduce", "nine", "--out", "x"],
        ["generate", "--out", "x", "--set", "sed=1"],
    ],
)
def test_a_mistake_exits_with_2_and_one_line(tmp_path, arguments):
    finished = run(*arguments, cwd=tmp_path)
    lines = [line for line in finished.stderr.splitlines() if "building the font cache" not in line]
    assert (finished.returncode, finished.stdout, len(lines)) == (2, "", 1) and not any(tmp_path.iterdir())
    assert lines[0].startswith("error: ")


def test_heavy_libraries_load_only_when_needed():
    script = "import sys, cfml.cli.main; assert 'numpy' not in sys.modules; "
    script += "cfml.allocate([[-100.0]], policy='epa'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"torch", "lightning", "cvxpy", "wandb", "matplotlib", "dask"} & set(loaded)
    script = "import sys, cfml; cfml.nn.Simulator; cfml.allocate([[-100.0]], policy='learned'); print(*sys.modules)"
    assert not {"lightning", "wandb"} & set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert all(callable(getattr(cfml, name)) for name in cfml.__all__)
