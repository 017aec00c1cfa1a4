import io
import json
import os
import re
import resource
import signal
import struct
import subprocess
import sys
import textwrap
import time
import warnings
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch

import cfml
from cfml.cli.main import main
from cfml.pipeline.pipeline import Pipeline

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
    return Pipeline.named(config).prepare(drop_of(config, index, shift_db)).statistics


def assert_feasible(result, config):
    system = config.system
    assert np.isfinite(result.eta).all() and (result.eta >= 0).all()
    assert result.ap_load.max() <= 1 + 1e-9
    assert result._statistics.direction.sinr(result._eta).max() <= system.sinr_cap * (1 + 1e-6)
    assert result.serves.sum(axis=1).max() <= system.max_served
    assert not result.power_mw[~result.serves].any()
    for c in range(system.cluster_count if system.precoder == "zf" else 0):
        links = result.serves[result.cluster == c]
        assert system.ap_antennas * len(links) > system.user_antennas * links.any(axis=0).sum()


def run(*arguments, cwd=None):
    """Run a command in this process, through the real `main`, and put back what that changes for the whole process."""
    command = ["cfml", *map(str, arguments)]
    stdout, stderr = io.StringIO(), io.StringIO()
    _end_wandb()  # or the environment that is put back would name a service that has ended
    with ExitStack() as stack:
        if cwd is not None:
            stack.enter_context(chdir(cwd))
            stack.callback(_forget_plug_ins, Path.cwd())
        stack.enter_context(mock.patch.multiple(sys, argv=command, path=sys.path.copy()))
        stack.enter_context(mock.patch.dict(os.environ))
        stack.callback(_end_wandb)
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(-1))
        stack.enter_context(warnings.catch_warnings(action="default", category=cfml.CfmlWarning))
        stack.enter_context(redirect_stdout(stdout))
        stack.enter_context(redirect_stderr(stderr))
        with pytest.raises(SystemExit) as ended:
            main()
    return subprocess.CompletedProcess(command, ended.value.code or 0, stdout.getvalue(), stderr.getvalue())


def _forget_plug_ins(folder):
    for path in folder.glob("*.py"):
        if getattr(sys.modules.get(path.stem), "__file__", None) == str(path):
            del sys.modules[path.stem]


def _end_wandb():
    """W&B keeps its settings and its service, which writes the run's record, until the process ends."""
    if "wandb" in sys.modules:
        sys.modules["wandb"].teardown()


def run_process(*arguments, **options):
    """Like `run`, for a test that is about the process itself: its streams, its limits or its exit."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


@contextmanager
def full_disk(largest_file):
    """The system refuses to let any file grow past this many bytes. Python would leave its bytecode cut short."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with mock.patch.object(sys, "dont_write_bytecode", True):
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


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


def briefly(code):
    """An example's PPO is run, not judged, so one of its rounds and two episodes will do."""
    return re.sub(r"\b(episodes|drops)=\d\d+", r"\1=2", re.sub(r"\b\d+0_000\b", "1", code))
