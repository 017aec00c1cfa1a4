"""The warning that a shipped model has done badly rests on the drop itself."""

import copy
import warnings

import pytest
import torch

import cfml
from eval.checks.learned_choices import BAD, GOOD, PARTS, judged
from eval.checks.random_systems import Case, choosing_case

SYSTEMS = {
    "pilots": [
        {
            "aps": 7,
            "users": 14,
            "ap_antennas": 32,
            "user_antennas": 1,
            "precoder": "mmse",
            "pilots": 3,
            "noise_dbm": -109,
        },
        {"aps": 5, "users": 16, "ap_antennas": 8, "clusters": 1, "pilots": 10, "noise_dbm": -70, "shadowing_db": 8}
        | {"link": "uplink", "user_antennas": 1, "precoder": "mmse"},
    ],
    "association": [{"aps": 11, "users": 16, "ap_antennas": 16, "noise_dbm": -117}],
}


@pytest.mark.parametrize("part, system", [(part, each) for part, systems in SYSTEMS.items() for each in systems])
def test_on_systems_far_from_the_papers_a_bad_result_is_not_silent(part, system):
    objective = "max-min" if "link" not in system and part == "pilots" else "sum"
    config = cfml.load_config(
        {"system": {"clusters": "distributed"} | system, "objective": objective, "audit.draws": 0}
    )
    for index in range(2):
        verdict = judged(Case(index, config, cfml.simulate(config, index)), part)
        assert verdict.was_warned or verdict.share > BAD


@pytest.mark.parametrize("part", PARTS)
def test_good_results_on_random_systems_draw_no_warning(part):
    verdicts = [judged(choosing_case(number, part), part) for number in range(3 if part == "association" else 8)]
    good = [each for each in verdicts if each.share > GOOD]
    assert good
    assert not any(each.was_warned for each in good)


def spoilt(name, part):
    """A shipped model with one network's weights scrambled."""
    model = copy.deepcopy(cfml.load_model(name))
    with torch.no_grad():
        for weight in model.networks[part].parameters():
            weight.normal_()
    return model


@pytest.mark.parametrize(
    "name, part, argument, system",
    [
        ("shipped", "power", "policy", {}),
        ("shipped", "association", "association", {"clusters": "distributed"}),
        ("shipped-pilots", "pilots", "pilots", {"pilots": 10, "precoder": "mmse"}),
    ],
)
def test_a_model_that_does_badly_inside_its_training_range_is_found_out(name, part, argument, system):
    config = cfml.load_config({"system": system})
    drop, how = cfml.simulate(config, 9), {argument: spoilt(name, part)}
    with pytest.warns(cfml.CfmlWarning, match=f"a quick rival does over 5% better than the learned {PARTS[part][0]}"):
        cfml.allocate(drop, config, **how)
    with warnings.catch_warnings(action="error", category=cfml.CfmlWarning):
        cfml.allocate(drop, config, **{argument: name})
        cfml.allocate(drop, cfml.load_config(config, {"audit.rivals": False}), **how)


def test_a_shipped_model_that_does_well_outside_its_training_range_draws_no_warning():
    config = cfml.load_config({"system": {"ap_antennas": 100, "noise_dbm": -150, "fading": "iid"}})
    with warnings.catch_warnings(action="error", category=cfml.CfmlWarning):
        learned, best = (cfml.allocate(cfml.simulate(config), config, policy=name) for name in ("learned", "waterfill"))
    assert learned.sum_se > 0.97 * best.sum_se


@pytest.mark.parametrize("objective", ["fair", "max-min"])
@pytest.mark.parametrize("error_db", [0, 3])
def test_there_are_shipped_links_for_fair_objectives_and_rough_gains(tmp_path, objective, error_db):
    config = {"objective": objective, "reports.error_db": error_db}
    entries = "learned+learned,learned+relative,learned"
    rows = cfml.evaluate(None, tmp_path, config, policies=entries, drops=30, figures=False)["policies"]
    assert rows["learned+learned"]["utility"] > 1.005 * max(rows[name]["utility"] for name in entries.split(",")[1:])
