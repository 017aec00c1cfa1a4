"""Times on a clock that the test drives."""

import numpy as np
import pytest

import cfml
from cfml.power import heuristics
from cfml.support.plugins import load_plugin


def test_a_slow_spell_of_the_machine_does_not_count_against_the_entry_that_meets_it(tmp_path, monkeypatch):
    now, calls = [0.0], []

    def on_the_clock(name):
        policy = getattr(heuristics, name)

        def timed(statistics, config):
            calls.append(name)
            now[0] += 0.009 if len(calls) < 23 else 0.003  # until each has had one turn, and epa two
            return policy(statistics, config)

        return timed

    monkeypatch.setattr("cfml.pipeline.pipeline.perf_counter", lambda: now[0])
    monkeypatch.setattr("cfml.pipeline.stages.load_plugin", lambda name: plugins.get(name) or load_plugin(name))
    plugins = {f"cfml.power.heuristics:{name}": on_the_clock(name) for name in ("epa", "even")}
    rows = cfml.evaluate(None, tmp_path, policies="epa,even,learned", drops=4, figures=False)["policies"]
    assert [rows[name]["seconds"] for name in ("epa", "even")] == pytest.approx([0.003, 0.003])
    assert rows["epa"]["seconds_batched"] == pytest.approx(0.009)
    assert calls[-24:] == (["epa"] * 4 + ["even"] * 4) * 3


def test_a_users_function_runs_once_for_each_drop(tmp_path):
    seen = []

    def mine(statistics, config):
        seen.append(statistics.index)
        return heuristics.epa(statistics, config)

    rows = cfml.evaluate(None, tmp_path, policies={"mine": mine, "net": "learned"}, drops=3, figures=False)["policies"]
    assert len(seen) == len(set(seen)) == 3
    assert np.isfinite([row["seconds"] for row in rows.values()]).all()
