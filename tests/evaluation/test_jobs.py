"""No job or output surprises its user: what takes long says so, and what is written stays and can be used."""

import json
import logging
import os
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import cfml
from cfml.evaluation import comparison
from cfml.evaluation.report.figures import quality_against_time
from cfml.power import mm
from cfml.power.waterfill import waterfill
from cfml.statistics.statistics import as_matrix
from cfml.support import cache_folders, memory, progress
from tests import warned
from tests.helpers import ROOT

QUIET = {"logging.wandb": "disabled"}
ODD_NAMES = ["β ≥ 2", "_mine", "$x$ & 50% [a]", "Ωmega-é-ő-日本", "a_very_long_name_of_a_network_with_no_space_in_it"]


class EnoughError(Exception):
    pass


def stop(*arguments):
    raise EnoughError


def test_the_usual_entries_hold_the_quickest_optimiser(tmp_path):
    summary = cfml.evaluate(None, tmp_path, drops=2, figures=False)
    assert list(summary["policies"]) == ["learned", "waterfill", "mm", "epa"]
    assert summary["finding"].startswith("The leader is waterfill, which reaches")


@warned.of_training_range
def test_it_says_how_long_mm_will_take_before_any_solve(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_measure", stop)
    said = r"mm will take about [2-5]\d minutes on these drops; to skip it, pass --policies learned,waterfill,epa"
    with pytest.warns(cfml.CfmlWarning, match=said), pytest.raises(EnoughError):
        cfml.evaluate(None, tmp_path, "large")


@warned.of_training_range
def test_mm_is_left_out_or_refused_where_it_cannot_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 250_000_000)
    with pytest.warns(
        cfml.CfmlWarning, match=r"mm is left out, since mm on 100 APs × 150 users needs about \d+\.\d MB"
    ):
        assert "mm" not in cfml.evaluate(None, tmp_path, "large", drops=1, figures=False)["policies"]
    with pytest.raises(cfml.InputError, match="use waterfill or mm-cone"):
        cfml.evaluate(None, tmp_path, "large", policies="mm")
    with pytest.raises(cfml.InputError, match="use waterfill or mm-cone"):
        cfml.allocate(cfml.simulate("large"), "large", policy="mm")


def test_a_slow_solver_runs_once_for_each_drop(tmp_path, monkeypatch):
    sizes, solve = [], mm.mm
    monkeypatch.setattr(
        mm, "mm", lambda statistics, config: sizes.append(config.system.aps) or solve(statistics, config)
    )
    cfml.evaluate(None, tmp_path, policies="mm", drops=2, figures=False)
    assert sizes == [2, 10, 10]


def test_long_work_gives_an_estimate_from_its_pace(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(progress.LOGGER, "level", logging.ERROR)
    with progress.Activity("allocating", 10, unit="drops") as drops, progress.Activity("searching", 1000) as steps:
        clock[0], steps.done = 15, 10  # the first wait was for the compiler
        assert progress.time_left() == ""
        clock[0], steps.done = 20, 110
        assert progress.present_work() == "Allocating (0 of 10 drops done), now searching (110 of 1,000 steps done)"
        assert progress.time_left() == "About 10 minutes are left."
        drops.total = 1
        assert progress.time_left() == "About 44 seconds are left."
        steps.total = 200
        assert progress.time_left() == ""


def test_the_search_knows_about_how_many_steps_it_will_take(monkeypatch):
    seen, advance = [], progress.Activity.advance

    def noting(activity, count=1):
        seen.extend([activity.total] * (activity.what == "searching for links"))
        advance(activity, count)

    monkeypatch.setattr(progress.Activity, "advance", noting)
    config = {"system": {"aps": 20, "users": 30, "clusters": 5, "area_m": 1414}}
    cfml.allocate(cfml.simulate(config), config, association="search")
    assert len(seen) / 3 < seen[0] < 3 * len(seen) and seen[-1] >= len(seen)


@pytest.mark.parametrize("setting", ["statistics.draws", "audit.draws"])
def test_a_billion_draws_are_refused(setting):
    with pytest.raises(cfml.InputError, match=f"{setting} cannot be .* 10000000"):
        cfml.load_config({setting: 1e9})


@warned.of_no_positions
@pytest.mark.slow
def test_a_map_takes_little_more_than_its_own_size(tmp_path):
    values = np.random.default_rng(0).uniform(1e-13, 1e-9, (16, 400, 400))
    np.save(tmp_path / "map.npy", values)
    cfml.allocate(cfml.RadioMap(np.full((16, 4, 4), -100.0)), users=8)
    tracemalloc.start()
    cfml.allocate(f"{tmp_path}/map.npy@aps,y,x", users=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.7 * values.nbytes


def test_a_second_run_adds_to_the_board(tmp_path):
    whole = cfml.benchmark("paper", tmp_path / "whole", QUIET, policies="waterfill,epa,even", drops=5)["paper-v1"]
    cfml.benchmark(["paper", "shift"], tmp_path / "parts", QUIET, policies="epa,even", drops=5)
    added = cfml.benchmark("paper", tmp_path / "parts", QUIET, policies="waterfill,even", drops=5)
    board = json.loads((tmp_path / "parts" / "leaderboard.json").read_text())
    assert list(board) == ["paper-v1", "shift-v1"] and added == {"paper-v1": board["paper-v1"]}
    for key in ("share", "difference", "difference_ci95"):
        assert [(name, row[key]) for name, row in board["paper-v1"]["policies"].items()] == [
            (name, pytest.approx(row[key])) for name, row in whole["policies"].items()
        ]


def test_a_partial_run_stands_beside_the_full_table(tmp_path):
    def tables():
        board = json.loads((tmp_path / "leaderboard.json").read_text())
        return {title: (table["drops"], sorted(table["policies"])) for title, table in board.items()}

    cfml.benchmark("paper", tmp_path, QUIET, policies="a=epa,b=even")
    assert cfml.benchmark("paper", tmp_path, QUIET, policies="a=epa", drops=2)["paper-v1"]["drops"] == 2
    rows = cfml.benchmark("paper", tmp_path, QUIET, policies="c=apg")["paper-v1"]["policies"]
    assert tables() == {"paper-v1": (200, ["a", "b", "c"]), "paper-v1, 2 drops": (2, ["a"])}
    assert rows["a"]["difference_ci95"] > 0  # it is paired with c, drop by drop


@pytest.mark.parametrize("error", [KeyboardInterrupt, EnoughError])
def test_a_benchmark_that_ends_early_keeps_its_finished_tasks(tmp_path, error):
    def fragile(statistics, config):
        if config.system.aps > 10:
            raise error
        return np.ones((config.system.users, config.system.cluster_count))

    with pytest.raises((error, cfml.InputError)):
        cfml.benchmark(["paper", "large"], tmp_path, QUIET, policies={"mine": fragile}, drops=2)
    assert list(json.loads((tmp_path / "leaderboard.json").read_text())) == ["paper-v1"]
    assert "paper-v1" in (tmp_path / "leaderboard.html").read_text()


@warned.of_infeasible_floors
def test_an_entry_that_misses_floors_does_not_lead(tmp_path):
    def greedy(statistics, config):
        return as_matrix(waterfill(statistics, cfml.load_config(config, {"min_se": 0})).eta, statistics)

    floors = {"min_se": 2.5, "audit.draws": 0}
    both = cfml.evaluate(None, tmp_path, floors, policies={"w": "waterfill", "mine": greedy}, drops=5, figures=False)
    assert both["policies"]["mine"]["share"] > 1 and both["policies"]["mine"]["floors_broken"] > 0
    assert both["finding"].startswith("The leader is w,")
    alone = cfml.evaluate(None, tmp_path, floors, policies={"mine": greedy, "epa": "epa"}, drops=5, figures=False)
    assert alone["finding"].startswith("No entry leads")


def test_a_board_from_a_release_is_added_to(tmp_path):
    cfml.benchmark("paper", tmp_path, QUIET, policies="epa", drops=3)
    (tmp_path / "shares.json").unlink()
    board = json.loads((tmp_path / "leaderboard.json").read_text())
    for key in ("seeds", "share_std", "sum_se_std"):
        del board["paper-v1"]["policies"]["epa"][key]
    (tmp_path / "leaderboard.json").write_text(json.dumps(board))
    rows = cfml.benchmark("paper", tmp_path, QUIET, policies="waterfill", drops=3)["paper-v1"]["policies"]
    assert rows["epa"]["difference"] == rows["epa"]["share"] - rows["waterfill"]["share"]
    assert rows["epa"]["difference_ci95"] is None


@pytest.fixture(scope="module")
def odd_board(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd") / "board"
    entries = dict.fromkeys(ODD_NAMES, "epa") | {"seeds": ["direct", "direct"], "two\nlines": "epa"}
    return folder, cfml.benchmark("association", folder, QUIET, policies=entries, drops=2)["association-v2"]


def test_odd_names_reach_the_legend_and_markdown(odd_board):
    folder, standing = odd_board
    few = {name: standing["policies"][name] for name in ("_mine", "$x$ & 50% [a]")}
    assert [text.get_text() for text in quality_against_time(few).legends[0].get_texts()] == list(few)
    labels = quality_against_time(standing["policies"]).axes[0].get_yticklabels()
    assert few.keys() <= {text.get_text() for text in labels} and len(labels) == len(standing["policies"])
    assert r"| \$x\$ \& 50% \[a] |" in (folder / "leaderboard.md").read_text()
    assert "| two lines |" in (folder / "leaderboard.md").read_text()
    assert r"$\beta$ $\geq$ 2" in (folder / "leaderboard.tex").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")
def test_the_latex_table_compiles_and_fits_a_column(odd_board, tmp_path):
    shutil.copy(odd_board[0] / "leaderboard.tex", tmp_path)
    cfml.benchmark("sleep", tmp_path / "wide", {"logging.wandb": "disabled"}, policies="idle-timer,epa", drops=2)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}"
        r"\input{leaderboard}\input{wide/leaderboard}\end{document}"
    )
    ended = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper.tex"], cwd=tmp_path, capture_output=True)
    assert ended.returncode == 0 and b"Overfull" not in ended.stdout, ended.stdout.decode(errors="replace")


def test_a_temporary_folder_that_others_can_reach_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_folders.tempfile, "gettempdir", lambda: str(tmp_path))
    folder = cache_folders.private_folder("compiled")
    assert folder.parent.stat().st_mode & 0o777 == 0o700
    folder.parent.chmod(0o777)
    assert cache_folders.private_folder("compiled") is None


@pytest.mark.slow
def test_with_no_home_and_an_install_that_cannot_be_written_it_compiles_once_and_is_quiet(tmp_path):
    """Even root cannot make a folder where a file stands."""
    for name in ("cfml", "configs"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for package in (tmp_path / "cfml").glob("*/"):
        (package / "__pycache__").touch()
    (tmp_path / "temporary").mkdir()
    (tmp_path / "file").touch()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG", "WANDB", "MPL"))}
    variables = kept | {
        "HOME": str(tmp_path / "file" / "home"),
        "TMPDIR": str(tmp_path / "temporary"),
        "PYTHONPATH": "",
    }
    command = [
        sys.executable,
        "-m",
        "cfml",
        "benchmark",
        "paper",
        "--policies",
        "epa",
        "--drops",
        "1",
        "--out",
        "board",
    ]
    stamps = []
    for _ in range(2):
        ended = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert ended.returncode == 0 and all(line.startswith("cfml: ") for line in ended.stderr.splitlines()), (
            ended.stderr
        )
        assert ended.stderr.count("Compiling") == (not stamps)
        stamps.append({path: path.stat().st_mtime_ns for path in (tmp_path / "temporary").rglob("*.nbc")})
    assert stamps[0] and stamps[0] == stamps[1]
