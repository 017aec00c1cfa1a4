import logging
import time

import numpy as np
import pytest

import cfml
from cfml.pipeline.workers import Workers
from cfml.support import progress
from tests import warned
from tests.helpers import run, script


@pytest.fixture
def pools(monkeypatch):
    """The number of workers in each pool that was handed some work."""
    counts, completed = [], Workers.completed

    def noting(pool, work, tasks):
        counts.append(pool.count)
        return completed(pool, work, tasks)

    monkeypatch.setattr(Workers, "completed", noting)
    return counts


@warned.of_no_positions
def test_workers_give_the_same_answers_in_order_and_pass_warnings_back(pools):
    gains, steps = [cfml.simulate(None, index).gains_db for index in range(45)], []
    with pytest.warns(cfml.CfmlWarning, match="no AP positions"):
        shared = cfml.allocate(gains, workers=2, progress=lambda *step: steps.append(step))
    assert np.array_equal([one.power_mw for one in shared], [one.power_mw for one in cfml.allocate(gains)])
    assert steps[-1] == (45, 45) and pools == [2]
    with pytest.raises(cfml.InputError, match="users × clusters"):
        cfml.allocate(gains, workers=2, policy=lambda statistics, config: np.ones(3))
    with pytest.raises(cfml.InputError, match="at least 1"):
        cfml.allocate(gains, workers=0)


@pytest.mark.parametrize(
    "command, table, columns",
    [
        (["evaluate", "--policies", "waterfill,epa", "--no-figures"], "drops.csv", 5),
        (["sweep", "system.clusters", "1,2"], "system.clusters.csv", 99),
        (["reproduce", "sum-se"], "sum-se.csv", 99),
    ],
)
@pytest.mark.slow
def test_commands_take_workers(tmp_path, pools, command, table, columns):
    found = []
    for workers in (1, 2):
        assert run(*command, "--drops", 3, "--workers", workers, "--out", tmp_path / str(workers)).returncode == 0
        found.append([line.split(",")[:columns] for line in (tmp_path / str(workers) / table).read_text().splitlines()])
    assert found[0] == found[1] and set(pools) == {2}


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    code = """
        import cfml
        print("once")
        def same(statistics, config):
            return cfml.allocate([[-100, -110]]).eta
        print(len(cfml.allocate([[[-100, -110]]] * 4, workers=2, policy=same)))
    """
    ended = script(code, tmp_path)
    assert ended.stdout == "once\n4\n" and "Traceback" not in ended.stderr


@pytest.fixture
def narration(monkeypatch):
    lines, handler = [], logging.Handler()
    handler.emit = lambda record: lines.append(record.getMessage())
    monkeypatch.setattr(progress.LOGGER, "handlers", [handler])
    return lines


def test_a_long_wait_within_one_drop_says_what_it_is(narration, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_PAUSE", 0.6)
    advance = progress.Activity.advance

    def linger(activity, count=1):
        advance(activity, count)
        deadline = time.monotonic() + 60
        while activity.what == "sampling channels" and not any("of 800" in line for line in narration):
            assert time.monotonic() < deadline
            time.sleep(0.01)

    monkeypatch.setattr(progress.Activity, "advance", linger)
    cfml.allocate(cfml.simulate(), {"audit.draws": 200})
    assert any(line.startswith("Allocating, now sampling channels (64 of 800 draws done). ") for line in narration)


@warned.of("no folder for compiled code")
def test_compiling_is_a_stage():
    from cfml.support.compiling import compiled

    seen, enter = [], progress.Activity.__enter__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress.Activity, "__enter__", lambda activity: seen.append(activity.what) or enter(activity))
        assert compiled(eval("lambda x: x + 1"))(1) == 2
    assert seen == ["compiling"] and progress.present_work() == ""


@pytest.mark.slow
def test_a_worker_has_no_memory_limit_at_which_to_pause():
    def limit():
        from distributed import get_worker

        return get_worker().memory_manager.memory_limit

    with Workers(2) as pool:
        assert list(pool.completed(limit, [()])) == [(0, None)]
