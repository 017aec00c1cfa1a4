import shutil

import pytest

import cfml
from cfml.support.errors import in_singular


def test_one_of_a_thing_is_singular(tmp_path):
    summary = cfml.play(tmp_path, {"episode.steps": 1}, gains_db=[[-90.0]], policies="epa", episodes=1)
    assert "1 test episode, with 1 AP and 1 user. Each has 1 step of" in summary["description"]
    assert "1 AP × 1 user," in repr(cfml.allocate([[-90.0]]))


@pytest.mark.parametrize("text", ["11 APs", "0.1 steps", "1,001 users", "0 to 1 users", "v1 drops", "1 APs' gains"])
def test_other_counts_stay_plural(text):
    assert in_singular(text) == text


def test_a_full_disk_is_reported_in_units_that_show_it(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=4096)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(cfml.InputError, match=r"needs [1-9][\d.]* [kM]B, and its disk has 4.1 kB free"):
        cfml.generate(tmp_path / "data", drops=100)
