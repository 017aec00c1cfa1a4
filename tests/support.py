import json
import os
import signal
import struct
import subprocess
import sys
import textwrap
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import cfml
from cfml.pipeline import Pipeline

RELEASE = json.loads((Path(__file__).parent / "fixtures" / "release-1.json").read_text())
ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
REFERENCE = json.loads((FIXTURES / "reference-cases.json").read_text())
CAMPUS = ROOT.parent / "shared" / "data" / "campus"
MUNICH = CAMPUS.with_name("munich")
needs_munich = pytest.mark.skipif(not MUNICH.exists(), reason="the ray-traced map is not here")
needs_campus = pytest.mark.skipif(not CAMPUS.exists(), reason="the measured gains are not here")
COMMAND = [sys.executable, "-m", "cfml"]


class Linear(torch.nn.Module):
    """A plug-in on link features."""

    def __init__(self, features):
        super().__init__()
        self.layer = torch.nn.Linear(features, 1)

    def forward(self, features, membership):
        return self.layer(features)[..., 0]


def settings(objective="sum", **system):
    return cfml.load_config({"system": system, "objective": objective, "audit.draws": 0})


def drop_of(config, index=0, shift_db=0):
    drop = cfml.simulate(config, index)
    return replace(drop, gains_db=drop.gains_db + shift_db)


def statistics_of(config, index=0, shift_db=0):
    return Pipeline(config).prepare(drop_of(config, index, shift_db)).statistics


def assert_feasible(result, config):
    system = config.system
    assert np.isfinite(result.eta).all() and (result.eta >= 0).all()
    assert result.ap_load.max() <= 1 + 1e-9
    assert result._statistics.sinr(result._eta).max() <= system.sinr_cap * (1 + 1e-6)
    assert result.serves.sum(axis=1).max() <= system.max_served
    assert not result.power_mw[~result.serves].any()
    for c in range(system.cluster_count if system.precoder == "zf" else 0):
        links = result.serves[result.cluster == c]
        assert system.ap_antennas * len(links) > system.user_antennas * links.any(axis=0).sum()


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def _hear_interrupts():  # a shell's background jobs inherit an ignored Ctrl-C
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, preexec_fn=_hear_interrupts, **pipes)


def script(code, folder, **variables):
    """Run code as a user's script, with no main guard. W&B sees no home folder but this one."""
    (folder / "script.py").write_text(textwrap.dedent(code))
    outside = {name: value for name, value in os.environ.items() if not name.startswith("WANDB")}
    own = {"WANDB_ERROR_REPORTING": "false", "WANDB_CONFIG_DIR": str(folder), "NETRC": str(folder / "netrc")}
    options = {"cwd": folder, "env": outside | own | variables, "preexec_fn": _hear_interrupts}
    return subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=600, **options)


def wandb_records(folder):
    """An offline run is a LevelDB log: 32 KiB blocks of fragments, each with a 7-byte head."""
    from wandb.proto.wandb_internal_pb2 import Record

    content, place, pending = next(folder.glob("wandb/offline-run-*/*.wandb")).read_bytes(), 7, b""
    while place + 7 <= len(content):
        if -place % 32768 < 7:
            place += -place % 32768
        _, size, kind = struct.unpack_from("<IHB", content, place)
        pending, place = pending + content[place + 7 : place + 7 + size], place + 7 + size
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
