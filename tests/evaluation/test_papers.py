"""From a results folder to a paper: its figures, its tables, its provenance, and the published rows."""

import csv
import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest

import cfml
from cfml.evaluation.published import published_rows
from cfml.evaluation.report import description
from cfml.evaluation.report.columns import COLUMNS
from cfml.evaluation.report.provenance import stored_runs
from cfml.evaluation.tasks import EPISODIC, NAMES, open_task
from cfml.support.plotting import style
from tests.helpers import FIXTURES, run

QUIET = {"logging.wandb": "disabled"}
SMALL = {"system.aps": 4, "system.users": 5, "system.clusters": 2, "system.precoder": "mrt", "seed": 3}
SMALL["system.fronthaul_gbps"] = float("inf")
ENTRIES = {"=best": "waterfill", "wmmse": "wmmse", "epa": cfml.Controller("epa", settings={"system.precoder": "zf"})}


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return folder, cfml.evaluate(None, folder, SMALL, policies=ENTRIES, drops=4, figures=False)


def test_users_csv_has_each_users_se(report):
    rows = [row for row in table(report[0] / "users.csv") if row["policy"] == "wmmse" and row["drop"] == "2"]
    alone = cfml.allocate(cfml.simulate(SMALL, index=29), policy="wmmse")
    assert [float(row["se"]) for row in rows] == pytest.approx(alone.se) and rows[4]["user"] == "4"


def test_the_chosen_entries_are_drawn_under_their_new_names_from_the_folder_alone(report, tmp_path):
    folder, summary = report
    figures = cfml.draw(folder, tmp_path, entries={"Equal": "epa", "Ours": "=best"}, columns="share,Jain's index")
    assert [text.get_text() for text in figures["user-se"].legends[0].get_texts()] == ["Equal", "Ours"]
    assert figures["user-se"].axes[0].lines[1].get_xdata()[10] == pytest.approx(
        summary["policies"]["=best"]["user_se_p5"]
    )
    text = (tmp_path / "table.tex").read_text()
    assert f"Equal & {100 * summary['policies']['epa']['share']:.2f}" in text and "Jain's" in text
    assert "wmmse" not in text and "time" not in text and r"\label{tab:results}" in text
    for path in tmp_path.glob("*.pdf"):
        content = path.read_bytes()
        assert b"/FontFile2" in content and b"/Type3" not in content
        assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", content)[1]) <= 252 * 72 / 72.27


def test_a_single_drop_is_drawn_with_no_intervals(tmp_path):
    cfml.evaluate(None, tmp_path, SMALL, policies="waterfill,epa", drops=1, figures=False)
    figures, sums = cfml.draw(tmp_path), [float(row["sum_se"]) for row in table(tmp_path / "drops.csv")]
    assert "±" not in figures["differences"].axes[0].texts[0].get_text() + (tmp_path / "table.tex").read_text()
    assert [line.get_xydata().tolist() for line in figures["sum-se"].axes[0].lines] == [[[x, 0], [x, 1]] for x in sums]


def test_sixteen_series_differ_with_no_colour():
    looks = [style(number) for number in range(16)]
    assert len({(look["marker"], look["markerfacecolor"] == "white") for look in looks}) == 16
    assert len({look["linestyle"] for look in looks[:8]}) == 8


def test_the_stated_call_and_the_stated_settings_each_make_the_results_again(report, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, summary = report
    call = re.search(r"```\n(.*)\n```", (folder / "README.md").read_text())[1]
    again = eval(call.replace(str(folder), "again"), {"cfml": cfml})
    assert [row["sum_se"] for row in again["policies"].values()] == [
        row["sum_se"] for row in summary["policies"].values()
    ]
    assert cfml.load_config(folder / "settings.yaml").model_dump(mode="json") == summary["config"]


@pytest.mark.parametrize("precoder", [{}, {"system.precoder": "zf"}])
def test_a_comparison_of_beams_keeps_its_precoder_in_its_settings_and_its_optima(tmp_path, precoder):
    settings = {"system.aps": 2, "system.users": 3, "system.beams": "central", "statistics.draws": 10}
    settings |= {"system.se_bound": "known", **precoder}
    summary = cfml.evaluate(None, tmp_path, settings, policies="local-mmse", drops=1, figures=False)
    assert cfml.load_config(tmp_path / "settings.yaml").model_dump(mode="json") == summary["config"]
    powers = cfml.load_config(summary["config"], {"system.beams": None, "system.se_bound": "hardening"})
    best = cfml.allocate(cfml.simulate(powers, index=9), powers)
    assert summary["objectives"]["sum"]["sum_se"] == pytest.approx(best.sum_se, rel=1e-6)


def test_the_names_in_a_file_of_entries_keep_their_case(tmp_path):
    (file := tmp_path / "entries.yaml").write_text("Lone ZF: {Policy: epa, Settings: {System.Clusters: 4}}")
    summary = cfml.evaluate(None, tmp_path / "out", SMALL, policies=file, drops=1, figures=False)
    assert summary["policies"]["Lone ZF"]["policy"] == "epa"
    assert "a system with system.clusters=4" in (tmp_path / "out/system.tex").read_text()


def test_a_name_that_latex_cannot_set_draws_a_warning(report, tmp_path):
    with pytest.warns(cfml.CfmlWarning, match="lacks some letters"):
        cfml.draw(report[0], tmp_path, entries="База=epa", only="gap")


def test_a_command_is_stated_as_it_was_typed(tmp_path):
    typed = ["sweep", "system.users", "2,3", "--policies", "my own=epa", "--drops", "2", "--out", "sweep"]
    assert run(*typed, cwd=tmp_path).returncode == 0
    assert shlex.split(stored_runs(tmp_path / "sweep")[0].command) == ["cfml", *typed]
    assert run("draw", "sweep", "--entries", "Equal=my own", "--out", "paper", cwd=tmp_path).returncode == 0
    (line,) = cfml.draw(tmp_path / "sweep")["system.users"].axes[0].lines
    assert line.get_ydata().tolist() == [float(row["sum_se"]) for row in table(tmp_path / "sweep/system.users.csv")]


def test_the_description_cites_what_was_used_and_nothing_else(report):
    text, works = ((report[0] / name).read_text() for name in ("system.tex", "references.bib"))
    assert "4 APs of 22 antennas, in 2 clusters, and 5 users" in text and "and zero forcing" in text
    cited = set(re.findall(r"\\cite\{(\w+)\}", text))
    assert cited == set(re.findall(r"@\w+\{(\w+),", works))
    assert cited == {"cfml", "mobini2025fronthaul", "ngo2017cellfree", "shi2011wmmse"}


def test_the_description_keeps_to_the_entries_that_are_drawn(report, tmp_path):
    cfml.draw(report[0], tmp_path, entries="ZF (α=1)=epa", only="gap")
    assert "precode with zero forcing." in (text := (tmp_path / "system.tex").read_text()) and "WMMSE" not in text


def test_the_description_states_the_reward_and_the_impairments():
    sleep, handover = (description.aim_in_episodes(open_task(name).config) for name in ("sleep", "handover"))
    assert sleep == "A step costs 0.6 for each watt drawn [@ngo2018energy] and 100 for each second of backlog."
    assert handover == "The reward of a step is the sum of the users' SEs, less 1 for each new link."
    config = cfml.load_config({"system.ap_evm": 0.05, "user_weights": [2] * 15, "min_se": 0.5})
    text = description.outline(config, "given", description.aim_on_drops(config), "drops")
    assert all(part in text for part in ("magnitude of 5%", "its weight", "0.5 bit/s/Hz")) and "square" not in text


def test_every_task_can_be_described_and_every_citation_has_its_work():
    texts = [description.outline(open_task(name).config, "simulated", "", "drops") for name in (*NAMES, *EPISODIC)]
    tables = (description._PRECODERS, description._METHODS, description._PATH_LOSS)
    text = " ".join([*texts, *(each for known in tables for each in known.values())])
    assert description.bibliography(text).count("\n@") + 1 == len(set(description.CITATION.findall(text)))
    assert "None" not in text and " 1 antennas" not in text


def test_an_earlier_releases_leaderboard_is_drawn(tmp_path):
    folder = shutil.copytree(FIXTURES / "leaderboard-3", tmp_path / "board")
    titles = json.loads((folder / "leaderboard.json").read_text())
    assert len(cfml.draw(folder, tmp_path / "paper")) == len(titles) > 0


def test_a_boards_users_and_runs_add_up_and_are_replaced_by_name(tmp_path):
    for entries in ({"a": "epa", "b": "even"}, {"c": "epa"}, {"b": "epa"}, {"c": "even"}):
        rows = cfml.benchmark("paper", tmp_path, QUIET, policies=entries, drops=2)["paper-v1"]["policies"]
    users = table(tmp_path / "users.csv")
    for name, row in rows.items():
        assert sum(float(each["se"]) for each in users if each["policy"] == name) / 2 == pytest.approx(row["sum_se"])
    assert [run.entries for run in stored_runs(tmp_path)] == [["a", "b"], ["b"], ["c"]]


def test_episodes_give_each_users_delivered_se(tmp_path):
    summary = cfml.play(tmp_path, {**SMALL, "episode.steps": 3}, policies="waterfill,epa", episodes=2)
    total = sum(float(row["se"]) for row in table(tmp_path / "users.csv") if row["policy"] == "epa")
    assert total / 2 == pytest.approx(summary["policies"]["epa"]["sum_se"])
    assert list(cfml.draw(tmp_path, entries="epa")) == ["trade-off"]


@pytest.mark.parametrize(
    "task, entry, drops",
    [("reports-v1", "robust+relative", 3), ("paper-v1", "epa", None), ("sleep-v1", "worth-waking", 2)],
)
def test_an_entry_is_paired_by_drop_with_the_published_rows(tmp_path, task, entry, drops):
    rows = cfml.benchmark(task, tmp_path, QUIET, policies=entry, drops=drops, published=True)[task]["policies"]
    own, theirs = rows[entry], rows[f"{entry} (published)"]
    shares = json.loads((tmp_path / "shares.json").read_text())[task]
    np.testing.assert_allclose(shares[entry], shares[f"{entry} (published)"], atol=2e-4)
    assert own["difference_ci95"] == pytest.approx(theirs["difference_ci95"], abs=1e-3) and len(rows) > 5
    lines = {line.split(" | ")[0][2:]: line for line in (tmp_path / "leaderboard.md").read_text().splitlines()}
    assert "†" in lines[f"{entry} (published)"] and "†" not in lines[entry]
    assert theirs["published"] in (tmp_path / "leaderboard.html").read_text()


@pytest.mark.parametrize("order", [(0, 1), (1, 0), (0, 1, 0, 1)])
def test_an_entry_never_takes_a_published_rows_place(tmp_path, order):
    for step in order:
        how = {"policies": {"waterfill": "epa"}} if step else {"published": True}
        rows = cfml.benchmark("energy", tmp_path, QUIET, drops=2, **how)["energy-v1"]["policies"]
    assert (rows["waterfill"]["policy"], rows["waterfill (published)"]["policy"]) == ("epa", "waterfill")
    assert len(rows) == len(published_rows("energy-v1")[0]) + 1 and rows["waterfill"]["difference_ci95"] > 0


def test_a_table_is_in_one_block_unless_its_columns_are_chosen(tmp_path):
    cfml.benchmark("reports", tmp_path, QUIET, published=True)
    text = (tmp_path / "leaderboard.tex").read_text()
    assert text.count(r"\toprule") == 1 and all(f"[r]{{{name}" in text for name in ("share", "seeds", "time"))


def test_a_trial_on_fewer_drops_is_drawn_only_if_it_is_named(tmp_path):
    for drops in (2, None):
        cfml.benchmark("energy", tmp_path, QUIET, drops=drops, published=True)
    assert list(cfml.draw(tmp_path, tmp_path / "paper")) == ["energy-v1"]
    assert "paper's" not in (tmp_path / "paper/table.tex").read_text()
    assert list(cfml.draw(tmp_path, only="energy-v1-2-drops")) == ["energy-v1-2-drops"]


def test_the_published_rows_alone_need_no_run_and_no_time_is_compared_across_machines(tmp_path):
    assert list(cfml.benchmark("pilots", tmp_path, QUIET, published=True)["pilots-v1"]["policies"]) == sorted(
        (rows := published_rows("pilots-v1")[0]), key=lambda name: -rows[name]["share"]
    )
    finding = cfml.benchmark("pilots", tmp_path, QUIET, policies={"mine": "epa"})["pilots-v1"]["finding"]
    assert re.search(r"The entry mine is \d+ percentage points behind\.", finding) and "on another machine" in finding


@pytest.mark.parametrize("task", [*NAMES, *EPISODIC])
def test_each_published_row_has_the_shares_that_it_sums_up(task):
    rows, shares = published_rows((task := open_task(task)).name)
    assert len(rows) >= 3
    for name, row in rows.items():
        assert shares[name].shape == (row["seeds"], len(task.optimum))
        assert shares[name].mean() == pytest.approx(row["share"], abs=1e-6)


@pytest.mark.skipif(
    not shutil.which("kpsewhich") or subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode > 0,
    reason="there is no LaTeX with IEEEtran",
)
def test_the_page_compiles_with_everything_inside_its_columns(report, tmp_path):
    cfml.benchmark(["reports", "sleep"], tmp_path / "board", QUIET, published=True)
    columns = [heading for heading in COLUMNS if "share" in heading or heading.startswith("time (")]
    for folder, how in ((tmp_path / "board", {}), (report[0], {"columns": columns, "only": "gap"})):
        cfml.draw(folder, out := tmp_path / f"of-{folder.name}", **how)
        for program in ("pdflatex", "bibtex", "pdflatex", "pdflatex"):
            ended = subprocess.run([program, "page"], cwd=out, capture_output=True, stdin=subprocess.DEVNULL)
            assert ended.returncode == 0, ended.stdout.decode(errors="replace")
        assert not re.search(b"Overfull|undefined", ended.stdout)


@pytest.mark.parametrize(
    "how, message",
    [
        ({"entries": "wmse"}, "no entry wmse; did you mean wmmse"),
        ({"entries": "A=epa,A=wmmse"}, "the same name"),
        ({"columns": "time"}, "no column time"),
        ({"columns": "delay (ms)"}, "no figure under delay"),
        ({"only": "cdf"}, "no figure cdf"),
    ],
)
def test_mistakes_are_named(report, how, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.draw(report[0], **how)


def test_drawing_needs_results_and_overwrites_none(report, tmp_path):
    with pytest.raises(cfml.InputError, match="holds no results"):
        cfml.draw(tmp_path)
    with pytest.raises(cfml.InputError, match="choose a new or empty folder"):
        cfml.draw(report[0], report[0], only="gap")
