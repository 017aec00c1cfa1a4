"""Interruptions, full disks, earlier files and the compiled cache."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import cfml
from cfml.support import files
from tests.helpers import ROOT, script


def test_ctrl_c_in_compiled_code_is_a_keyboard_interrupt(tmp_path):
    code = """
        import cfml, os, random, signal, threading
        gains = [cfml.simulate(None, i).gains_db for i in range(50)] * 20
        cfml.allocate(gains[:2], {"system.clusters": 1})
        random.seed(0)
        for _ in range(100):
            timer = threading.Timer(random.uniform(0, 0.01), os.kill, (os.getpid(), signal.SIGINT))
            try:
                cfml.allocate(gains, {"system.clusters": 1}, progress=lambda done, _: done == 1 and timer.start())
            except KeyboardInterrupt:
                print("heard")
    """
    ended = script(code, tmp_path)
    assert (ended.stdout.count("heard"), ended.returncode) == (100, 0), ended.stderr


def test_a_command_that_swallows_the_signal_still_ends(tmp_path):
    code = """
        import signal, time
        from cfml.cli import stopping
        stopping._GRACE_SECONDS = 0.1
        with stopping.stoppable("generate"):
            try:
                signal.raise_signal(signal.SIGTERM)
            except KeyboardInterrupt:
                time.sleep(60)
                print("went on")
    """
    ended = script(code, tmp_path)
    assert ended.returncode == 143 and "keeps the finished shards" in ended.stderr and ended.stdout == ""


def test_only_an_untouched_result_is_replaced(tmp_path, dataset):
    result = cfml.allocate([[-100, -110]])
    for suffix in ("csv", "json", "npz", "mat"):
        cfml.write_results(tmp_path / f"a.{suffix}", result)
    lines = (tmp_path / "a.csv").read_text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join(f"{line},mine" for line in lines))
    (tmp_path / "b.csv").write_text("\n".join([*lines[:-1], lines[-1] + ",mine"]))
    (tmp_path / "a.json").write_text(json.dumps(json.loads((tmp_path / "a.json").read_text()) | {"mine": 1}))
    np.savez(tmp_path / "a.npz", **dict(np.load(tmp_path / "a.npz")), mine=1)
    with (tmp_path / "a.mat").open("ab") as file:
        scipy.io.savemat(file, {"mine": 1})
    shutil.copy(dataset / "manifest.json", tmp_path)
    for path in tmp_path.iterdir():
        with pytest.raises(cfml.InputError, match="not a result"):
            cfml.write_results(path, result)


def test_a_report_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def fill_up(descriptor, sync=os.fsync):
        if any(tmp_path.rglob(".partial-*report.html")):
            raise OSError(28, "No space left on device")
        sync(descriptor)

    cfml.evaluate(None, tmp_path, policies="epa", drops=2)
    before = contents()
    monkeypatch.setattr(files.os, "fsync", fill_up)
    with pytest.raises(OSError, match="No space"):
        cfml.evaluate(None, tmp_path, policies="waterfill", drops=2, figures=False)
    assert contents() == before


def test_finished_figures_are_kept_until_their_settings_change(tmp_path):
    stamps = [cfml.reproduce(tmp_path, ["sum-se"], drops=drops)[0].stat().st_mtime_ns for drops in (2, 2, 3)]
    assert stamps[0] == stamps[1] != stamps[2]


@pytest.mark.slow
def test_the_cache_follows_a_callee_and_is_filled_once(tmp_path):
    package = shutil.copytree(ROOT / "cfml", tmp_path / "cfml", ignore=shutil.ignore_patterns("__pycache__", "nn"))
    head = "from cfml.support.compiling import compiled, step\n"
    (package / "outer.py").write_text(f"{head}from cfml.inner import inner\n@compiled\ndef outer(x): return inner(x)")
    code = "from cfml.outer import outer; print(outer(1), sum(outer.stats.cache_misses.values()))"
    for added in (1, 20):
        (package / "inner.py").write_text(f"{head}@step\ndef inner(x): return x + {added}")
        command, options = [sys.executable, "-c", code], {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
        answers = [process.communicate()[0] for process in [subprocess.Popen(command, **options) for _ in range(3)]]
        assert sorted(answers) == [f"{1 + added} {misses}\n" for misses in (0, 0, 1)]
    assert len(list(package.glob("__pycache__/*.nbi"))) == 1
