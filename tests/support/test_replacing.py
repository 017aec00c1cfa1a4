"""Whichever step fails while a folder's results are replaced, the old ones or the new ones survive whole."""

import os
import shutil
import sys
from contextlib import contextmanager, suppress
from itertools import count

import pytest

import cfml
from cfml.support.files import claim_folder, together

QUIET = {"logging.wandb": "disabled"}
SHORT = {"system.aps": 2, "system.users": 2, "system.clusters": 1, "episode.steps": 2}
WRITERS = {
    "evaluate": lambda out, n: cfml.evaluate(None, out, policies="epa", drops=n, figures=n == 2),
    "benchmark": lambda out, n: cfml.benchmark("paper", out, QUIET, policies="epa", drops=n),
    "play": lambda out, n: cfml.play(out, SHORT | QUIET, policies="epa", episodes=n),
    "sweep": lambda out, n: cfml.sweep("system.clusters", [1], out, policies="epa", drops=n),
    "reproduce": lambda out, n: cfml.reproduce(out, "sum-se", drops=n),
}
STEPS = ("replace", "rename", "unlink", "link", "mkdir", "rmdir")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name[:5] != ".lock"}


@contextmanager
def failing(step, error, is_fatal):
    """One change to the file system fails. If that is fatal, so does every later one, as when the process is killed."""
    calls = count()

    def instead_of(real):
        def change(*arguments, **options):
            if (number := next(calls)) == step or (is_fatal and number > step):
                raise error
            return real(*arguments, **options)

        return change

    with pytest.MonkeyPatch.context() as patch:
        for name in STEPS:
            patch.setattr(os, name, instead_of(getattr(os, name)))
        yield calls


def assert_whole_after_any_failure(before, kind, written, outdated, after):
    old, folder = contents(before), before.with_name("attempt")
    for error, is_fatal in ((KeyboardInterrupt, False), (PermissionError(13, "in use"), False), (SystemExit, True)):
        outcomes = []
        for step in count():
            shutil.rmtree(folder, ignore_errors=True)
            shutil.copytree(before, folder)
            with (
                suppress(KeyboardInterrupt, SystemExit, PermissionError, cfml.InputError),
                failing(step, error, is_fatal) as calls,
                together(folder, outdated) as staging,
            ):
                for name, content in written.items():
                    (staging / name).write_bytes(content)
            if next(calls) <= step:
                break
            found = contents(folder)
            assert found.keys() >= old.keys() & after.keys() and (is_fatal or found in (old, after)), (error, step)
            with claim_folder(folder, kind):
                outcomes.append([old, after].index(contents(folder)))
        assert set(outcomes) == {0, 1} and contents(folder) == after


@pytest.mark.parametrize("writer", WRITERS)
def test_a_failure_at_any_step(tmp_path, monkeypatch, writer):
    """The command runs once, and its last step, the replacing of the files, is then made to fail in every way."""
    out, module, seen = tmp_path / "out", sys.modules[getattr(cfml, writer).__module__], {}

    @contextmanager
    def watched(folder, outdated=()):
        with together(folder, outdated) as staging:
            yield staging
            seen.update(written=contents(staging), outdated=outdated, untouched=contents(folder))

    WRITERS[writer](out, 2)
    before = shutil.copytree(out, tmp_path / "before")
    monkeypatch.setattr(module, "together", watched)
    WRITERS[writer](out, 3)
    assert seen.pop("untouched") == contents(before) != contents(out)
    kind = {"evaluate": "evaluation", "sweep": "figures", "reproduce": "figures"}.get(writer, writer)
    assert_whole_after_any_failure(before, kind, after=contents(out), **seen)


def test_a_file_that_another_program_holds_is_named_and_the_new_results_wait(tmp_path, monkeypatch):
    def held_by_excel(source, target, replace=os.replace):
        if target == tmp_path / "leaderboard.csv":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    cfml.benchmark("paper", tmp_path, QUIET, policies="epa", drops=2)
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(cfml.InputError, match=r"leaderboard.csv cannot be replaced"):
        patch.setattr(os, "replace", held_by_excel)
        cfml.benchmark("paper", tmp_path, QUIET, policies="even", drops=2)
    assert contents(tmp_path) == before
    board = cfml.benchmark("paper", tmp_path, QUIET, policies="waterfill", drops=2)["paper-v1"]
    assert list(board["policies"]) == ["waterfill", "even", "epa"]
