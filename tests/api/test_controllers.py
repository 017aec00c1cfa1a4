"""Any form of a stage, for any part, in any command; and entries with settings of their own."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

import cfml
from cfml import nn
from tests.helpers import run

SYSTEM = {"system": {"aps": 3, "users": 4, "clusters": 1, "pilots": 4, "precoder": "mrt"}, "audit.draws": 0}
OFF = {"logging.wandb": "disabled"}
CHOICES = {
    "pilots": np.array([1, 1, 0, 1]),
    "association": np.array([[1, 0, 1, 0], [0, 1, 1, 1], [1, 1, 0, 1]]),
    "policy": np.arange(12.0).reshape(3, 4) + 1,
}
GAINS = np.array([cfml.simulate(SYSTEM, index).gains_db for index in range(2)])


class Stubborn(nn.Network):
    def forward(self, drops):
        return torch.tensor(CHOICES["policy"]).expand(drops["gains_db"].shape) * drops["serves"]


class StubbornLinks(nn.Network):
    def choose_links(self, drops):
        return torch.tensor(CHOICES["association"]).expand(drops["serves"].shape)


class StubbornPilots(nn.Network):
    def choose_pilots(self, drops):
        return torch.tensor(CHOICES["pilots"]).expand(drops["pilot"].shape)


NETWORKS = {"policy": Stubborn, "association": StubbornLinks, "pilots": StubbornPilots}


def stage(part, form, folder):
    values = CHOICES[part]
    rows = np.array([values, values])
    if form == "function":
        return (lambda statistics, config: {"power_mw": values}) if part == "policy" else lambda gains_db: values
    if form == "file":
        np.save(folder / f"{part}.npy", rows)
        return f"{folder / part}.npy"
    if form == "model's file":
        file = cfml.save_model(NETWORKS[part](), folder / part, SYSTEM)
        return f"{file}@tests.api.test_controllers:{NETWORKS[part].__name__}"
    return rows if form == "array" else NETWORKS[part]()


def sum_se_by_hand(part):
    """Of the same choice, through the oldest way to give it."""
    if part == "policy":
        return cfml.score(GAINS, [CHOICES[part]] * 2, SYSTEM).sum_se
    return cfml.allocate(GAINS, SYSTEM, policy="epa", **{part: CHOICES[part].tolist()}).sum_se


@pytest.mark.parametrize("form", ["array", "file", "function", "network", "model's file"])
@pytest.mark.parametrize("part", CHOICES)
def test_every_form_serves_every_part_in_every_call(tmp_path, part, form):
    stages, expected = {"policy": "epa", part: stage(part, form, tmp_path)}, sum_se_by_hand(part)
    assert expected != pytest.approx(cfml.allocate(GAINS, SYSTEM, policy="epa").sum_se, rel=1e-5)
    assert cfml.allocate(GAINS, SYSTEM, **stages).sum_se == pytest.approx(expected)
    assert cfml.allocate(GAINS, SYSTEM, policy=cfml.Controller(**stages)).sum_se == pytest.approx(expected)
    dataset = cfml.open_dataset(cfml.generate(tmp_path / "data", SYSTEM, gains=GAINS, **stages))
    assert dataset.read([0, 1])["se"].sum(axis=1) == pytest.approx(expected)
    entries = {"whole": cfml.Controller(**stages)}
    if part != "policy":
        entries["tuple"] = "epa", stages.get("association", "strongest"), stages.get("pilots", "greedy")
    rows = cfml.evaluate(GAINS, tmp_path / "report", SYSTEM, policies=entries, figures=False)["policies"]
    assert [row["sum_se"] for row in rows.values()] == pytest.approx([expected.mean()] * len(entries))


def test_three_networks_make_one_controller():
    found = cfml.allocate(GAINS[0], SYSTEM, policy=cfml.Controller(Stubborn(), StubbornLinks(), StubbornPilots()))
    expected = cfml.score(GAINS[0], CHOICES["policy"] * CHOICES["association"], SYSTEM, pilots=CHOICES["pilots"])
    assert found.se == pytest.approx(expected.se)


def test_a_network_that_cannot_make_a_choice_is_refused_it():
    for part in ("association", "pilots"):
        with pytest.raises(cfml.InputError, match="this model has no"):
            cfml.allocate(GAINS[0], SYSTEM, **{part: Stubborn()})
    with pytest.raises(cfml.InputError, match="both the Controller and the argument association="):
        cfml.allocate(GAINS[0], SYSTEM, policy=cfml.Controller("epa", "dcc"), association="dcc")


def test_a_dataset_knows_the_powers_that_labelled_it(tmp_path):
    powers = np.array([CHOICES["policy"]] * 2)
    cfml.generate(tmp_path, SYSTEM, gains=GAINS, policy=powers)
    with pytest.raises(cfml.InputError, match="other powers"):
        cfml.generate(tmp_path, SYSTEM, gains=GAINS, policy=powers / 2)


OWN_SETTINGS = [
    {"system.precoder": "mrt"},
    {"system.clusters": 1},
    {"system.clusters": "distributed", "system.ap_antennas": 30},
    {"system.pilots": 12, "system.precoder": "mmse"},
    {"system.link": "uplink"},
    {"association": "relative"},
    {"power.fractional_exponent": 1.0},
]


@pytest.mark.parametrize("stored", [False, True])
def test_an_entry_with_settings_gets_what_a_comparison_with_those_gets(tmp_path, dataset, stored):
    def rows(source, config, policies):
        return cfml.evaluate(source, tmp_path, config, policies=policies, drops=2, figures=False)["policies"]

    entries = {str(own): cfml.Controller("fractional", settings=own) for own in OWN_SETTINGS}
    together = rows(dataset if stored else None, None, entries | {"plain": "fractional"})
    assert len({round(row["sum_se"], 6) for row in together.values()}) == len(together)
    for own in OWN_SETTINGS:
        assert together[str(own)]["settings"] == own
        assert together[str(own)]["sum_se"] == pytest.approx(rows(None, own, "fractional")["fractional"]["sum_se"])


def test_the_report_says_what_was_changed_and_whose_optimum_counts(tmp_path):
    entries = {"zf": "waterfill", "one": cfml.Controller(settings={"system": {"clusters": 1, "precoder": "zf"}})}
    summary = cfml.evaluate(None, tmp_path, policies=entries, drops=2, figures=False)
    assert summary["policies"]["zf"]["share"] == 1
    assert summary["policies"]["one"]["share"] > 1.02
    assert "every share is of the optimum with system.clusters=4." in summary["description"]
    assert "The entry one has its own system.clusters=1." in (tmp_path / "report.html").read_text()
    assert '"{""system.clusters"": 1}"' in (tmp_path / "summary.csv").read_text()


def test_an_entry_that_aims_elsewhere_is_scored_by_the_comparisons_objective(tmp_path):
    entries = {"sum": cfml.Controller(settings={"objective": "sum"})}
    row = cfml.evaluate(None, tmp_path, {"objective": "max-min"}, policies=entries, drops=1, figures=False)
    row, alone = row["policies"]["sum"], cfml.allocate(cfml.simulate(None, 9))
    assert row["utility"] == pytest.approx(alone.se.min())
    assert row["statuses"] == {"heuristic": 1}


def test_under_ones_own_objective_waterfill_and_saved_models_are_entries(tmp_path):
    entries = "waterfill,shipped-max-min"
    how = {"objective": lambda result: result.se.sqrt().sum(-1), "drops": 1, "figures": False}
    rows = cfml.evaluate(None, tmp_path, policies=entries, **how)["policies"]
    assert [row["settings"] for row in rows.values()] == [{"objective": "sum"}, {"objective": "max-min"}]
    assert rows["waterfill"]["utility"] == pytest.approx(np.sqrt(cfml.allocate(cfml.simulate(None, 9)).se).sum())


@pytest.mark.parametrize(
    "key, value", [("seed", 1), ("system.users", 3), ("system.area_m", 9), ("reports.error_db", 1)]
)
def test_a_setting_that_would_change_the_drops_is_refused(tmp_path, key, value):
    with pytest.raises(cfml.InputError, match=f"mine cannot have its own {key}, which would change the drops"):
        cfml.evaluate(None, tmp_path, policies={"mine": cfml.Controller(settings={key: value})})


def test_a_task_and_an_episode_fix_the_system_but_not_the_tolerance(tmp_path):
    rough = cfml.Controller("waterfill-cut", settings={"power.exchanges": 0})
    rows = cfml.benchmark("paper", tmp_path / "board", OFF, policies={"a": rough, "b": "equal-share"}, drops=2)
    assert [row["share"] for row in rows["paper-v1"]["policies"].values()] == pytest.approx([0.8] * 2, abs=0.05)
    short, mrt = {"episode.steps": 2}, replace(rough, settings={"system.precoder": "mrt"})
    rows = cfml.play(tmp_path / "play", short, policies={"a": rough, "b": "equal-share"}, episodes=1)["policies"]
    assert rows["a"]["reward"] == pytest.approx(rows["b"]["reward"])
    with pytest.raises(cfml.InputError, match=r"cannot have its own system\.precoder"):
        cfml.benchmark("paper", tmp_path / "board", OFF, policies=[mrt], drops=2)
    with pytest.raises(cfml.InputError, match=r"cannot have its own system\.precoder"):
        cfml.play(tmp_path / "play", short, policies=[mrt])


def test_a_file_of_entries(tmp_path):
    text = "zf: epa+relative\nmrt:\n  policy: epa\n  settings:\n    system: {precoder: mrt}\n"
    (tmp_path / "entries.yaml").write_text(text)
    done = run("evaluate", "--policies", "entries.yaml", "--drops", 1, "--no-figures", "--out", "out", cwd=tmp_path)
    assert "The entry mrt has its own system.precoder=mrt." in " ".join(done.stdout.split()), done.stderr
    rows = json.loads((tmp_path / "out" / "summary.json").read_text())["policies"]
    assert rows["zf"]["association"] == "relative"
    alone = cfml.allocate(cfml.simulate({"system.precoder": "mrt"}, 9), policy="epa")
    assert rows["mrt"]["sum_se"] == pytest.approx(alone.sum_se)


@pytest.mark.parametrize(
    "text, message",
    [
        ("a: os:getcwd", "never imports from a file"),
        ("a: {association: 'os:getcwd'}", "never imports from a file"),
        ("a: {system.precoder: mrt}", "a cannot have system.precoder"),
        ("a: {settings: {precoder: mrt}}", "did you mean system.precoder"),
        ("a: 3", "a must be an entry's text"),
        ("- epa", "name: entry"),
    ],
)
def test_a_bad_file_of_entries(tmp_path, text, message):
    (tmp_path / "entries.yaml").write_text(text)
    with pytest.raises(cfml.InputError, match=message):
        cfml.evaluate(None, tmp_path / "out", policies=tmp_path / "entries.yaml")
