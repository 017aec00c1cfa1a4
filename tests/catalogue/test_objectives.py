import numpy as np
import pytest

import cfml
from cfml import nn
from cfml.catalogue.objectives import Objective
from tests import warned

DROP = cfml.simulate()


def alpha_fair(alpha):
    return {"objective": "alpha-fair", "alpha": alpha}


def test_an_objective_with_a_part_missing_is_an_error():
    with pytest.raises(TypeError, match=r"does not say its .*shape"):

        class Half(Objective):
            name = "half"


@pytest.mark.parametrize("alpha", [0.3, 1.0001, 2, 10])
def test_alpha_fair_is_the_power_mean_in_every_optimiser_and_in_the_simulator(alpha):
    result = cfml.allocate(DROP, alpha_fair(alpha))
    assert result.status == "converged"
    assert result.utility == pytest.approx(np.mean(result.se ** (1 - alpha)) ** (1 / (1 - alpha)))
    for policy in ("apg", "mm-cone"):
        assert cfml.allocate(DROP, alpha_fair(alpha), policy=policy).utility == pytest.approx(result.utility, rel=2e-3)
    drops = nn.RandomDrops(alpha_fair(alpha)).batch([0])
    found = nn.Simulator(alpha_fair(alpha))(drops, drops["gains_db"].new_tensor(result.power_mw[None]))
    assert found.utility.item() == pytest.approx(result.utility, rel=1e-4)


def test_alpha_leads_from_the_sum_through_fair_towards_max_min():
    found = [cfml.allocate(DROP, alpha_fair(alpha)) for alpha in (0.001, 0.5, 1, 3, 10)]
    assert found[0].sum_se == pytest.approx(cfml.allocate(DROP).sum_se, rel=1e-3)
    assert found[2].se == pytest.approx(cfml.allocate(DROP, {"objective": "fair"}).se)
    assert (np.diff([each.sum_se for each in found]) < 0).all() and (
        np.diff([each.se.min() for each in found]) > 0
    ).all()
    assert 0.9 < found[-1].se.min() / cfml.allocate(DROP, {"objective": "max-min"}).utility < 1


@warned.of_training_range
def test_alpha_fair_is_labelled_trained_and_reported(tmp_path):
    data = cfml.generate(tmp_path / "data", alpha_fair(3) | {"generate.verify": 1}, drops=300)
    assert cfml.inspect(data)["verification"]["worst_share"] > 0.999
    quick = {"train": {"epochs": 4, "width": 8, "depth": 2}, "logging.wandb": "disabled"}
    model = cfml.train(data, tmp_path / "run", quick)
    summary = cfml.evaluate(data, tmp_path / "report", model=model, policies="learned,even", drops=10, figures=False)
    assert summary["policies"]["learned"]["share"] > 0.8 > summary["policies"]["even"]["share"]
    with pytest.warns(cfml.CfmlWarning, match="alpha is outside"):
        cfml.allocate(DROP, alpha_fair(0.5), model=model)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"alpha": 2}, "applies to the objective alpha-fair"),
        (alpha_fair(0), "alpha cannot be 0"),
        (alpha_fair(11), "10"),
    ],
)
def test_a_wrong_alpha_is_refused(settings, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.load_config(settings)
