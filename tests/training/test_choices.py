"""`link_scores` and `pilot_scores`: how they become choices, and how `cfml.train` teaches them."""

import csv

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import cfml
from cfml import nn
from cfml.association.limits import limits_of, respects
from cfml.nn import links
from cfml.nn.physics.batch_statistics import network_of
from tests import warned
from tests.networks import Matched, Scoring, Sharing

pytestmark = warned.of_training_range
QUIET = {"logging.wandb": "disabled"}
LONE = {"system": {"aps": 4, "users": 8, "clusters": "distributed", "area_m": 600}}
SHARED = {"system": {"aps": 4, "users": 6, "clusters": 2, "pilots": 6, "precoder": "mmse"}, "objective": "max-min"}


def quick(system, drops=160, **train):
    usual = {"epochs": 1, "epoch_drops": drops, "batch_size": 4, "learning_rate": 0.3}
    return cfml.load_config(system, QUIET, {"train": usual | train})


def mean_utility(system, **how):
    return np.mean([cfml.allocate(cfml.simulate(system, 10 * n + 9), system, **how).utility for n in range(8)])


class WithPowers(Scoring):
    def __init__(self):
        super().__init__()
        self.tilt = torch.nn.Parameter(torch.zeros(()))

    def forward(self, drops):
        return nn.feasible_power(self.tilt * (drops["gains_db"].clamp(min=-200) + 110) / 10, self.statistics(drops))


@warned.of_few_antennas
@given(
    st.integers(0, 999),
    st.sampled_from(["zf", "mrt"]),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([1.6, 3.5, 99]),
    st.sampled_from(["sum", "max-min"]),
)
def test_feasible_links_keep_the_constraints_and_take_the_highest_scores_first(
    seed, precoder, clusters, gbps, objective
):
    system = {"aps": 3, "users": 6, "ap_antennas": 4, "user_antennas": 1, "precoder": precoder, "clusters": clusters}
    config = cfml.load_config({"system": system | {"fronthaul_gbps": gbps}, "objective": objective})
    drops, rng = nn.RandomDrops(config).batch([seed]), np.random.default_rng(seed)
    drops["gains_db"][0][torch.from_numpy(rng.random((3, 6)) < 0.1)] = -torch.inf
    scores = torch.from_numpy(rng.normal(size=(1, 3, 6)))
    serves, network = nn.feasible_links(scores, drops)[0].numpy(), network_of(drops, 0, config)
    limits, asked = limits_of(network), (scores[0] > 0).numpy() & (network.gains > 0)
    assert respects(limits, serves)
    assert not serves[network.gains == 0].any()
    if objective == "max-min":
        assert serves.any(axis=0).sum() >= min(network.gains.any(axis=0).sum(), 3)
        return
    expected = np.zeros_like(serves)
    for link in sorted(map(tuple, np.argwhere(asked)), key=lambda link: -scores[0][link]):
        expected[link] = True
        expected[link] = respects(limits, expected)
    np.testing.assert_array_equal(serves, expected)


def test_the_gradient_raises_the_links_of_better_candidates_and_no_others():
    """The objective here is 10, plus 1 for one link and less 1 for another."""
    config = cfml.load_config(LONE)
    scores = torch.zeros(200, 4, 8, requires_grad=True)
    drops = nn.RandomDrops(config).batch(range(200))
    links.link_loss(
        scores, drops, config, links.by_link, lambda each: 10.0 + each[..., 0, 1] - each[..., 2, 3], 16
    ).backward()
    pull = -scores.grad.sum(0)
    assert pull[0, 1] > 0 > pull[2, 3]
    assert pull.abs().flatten().sort().values[-3] < 0.15 * min(pull[0, 1], -pull[2, 3])


def test_candidates_are_valued_as_the_optimiser_values_them():
    config = cfml.load_config(LONE, {"objective": "fair"})
    drops = nn.RandomDrops(config, dtype=torch.float64).batch([0])
    candidates = torch.stack([nn.feasible_links(torch.randn(1, 4, 8), drops) for _ in range(4)], 1).numpy()
    expected = [cfml.allocate(drops["gains_db"][0], config, association=each).utility for each in candidates[0]]
    found = links.optimal_values(drops, config, candidates)[0] * config.system.prelog / np.log(2)
    np.testing.assert_allclose(found, expected, rtol=2e-3)


@pytest.mark.parametrize(
    "kind, further",
    [(Scoring, {}), (WithPowers, {}), (WithPowers, {"reports.error_db": 2}), (Scoring, {"association": "search"})],
)
def test_links_are_learned_with_no_labels(tmp_path, kind, further):
    system, network = cfml.load_config(LONE, further), kind()
    model = cfml.train(None, tmp_path, quick(system, 120), network=network)
    before, after = (mean_utility(LONE, association=each) for each in (kind(), model))
    assert after > 1.1 * before
    assert model.card.parts == (["association"] if kind is Scoring else ["power", "association"])
    assert kind is Scoring or network.tilt != 0
    with (tmp_path / "metrics.csv").open() as file:
        share = float(next(csv.DictReader(file))["val/link_share"])
    assert 0.8 < share < 1.001 if further.get("association") else share > 1.05


def test_links_are_learned_from_labels_if_there_are_any(tmp_path):
    data = cfml.generate(tmp_path / "data", LONE | {"generate.verify": 0}, association="search", drops=20)
    settings = QUIET | {"train": {"epochs": 8, "batch_size": 4, "learning_rate": 0.3}}
    model = cfml.train(data, tmp_path / "run", settings, network=Scoring())
    assert "val/association" in (tmp_path / "run" / "metrics.csv").read_text()
    assert mean_utility(LONE, association=model) > 1.1 * mean_utility(LONE, association=Scoring())


def test_its_own_powers_judge_the_links_under_an_objective_of_ones_own(tmp_path):
    def few_links(result):
        return -(result.power_mw > 0).float().sum((1, 2)) + 1e-3 * result.se.sum(-1)

    network = WithPowers()
    cfml.train(None, tmp_path / "run", quick(LONE, 40, epochs=2), network=network, objective=few_links)
    drops = nn.RandomDrops(LONE).batch(range(8))
    assert (network.link_scores(drops) > 0).sum() < 0.5 * (WithPowers().link_scores(drops) > 0).sum()
    with pytest.raises(cfml.InputError, match="give it a forward"):
        cfml.train(None, tmp_path / "other", quick(LONE, 10), network=Scoring(), objective=few_links)


def test_beams_judge_their_own_links(tmp_path):
    class Both(Scoring, Matched):
        pass

    network = Both()
    system = cfml.load_config(
        LONE, {"system": {"beams": "local", "se_bound": "known", "ap_antennas": 2, "precoder": "mrt"}}
    )
    model = cfml.train(None, tmp_path, quick(system, 40, draws=2), network=network)
    assert model.card.parts == ["beams", "association"]
    assert network.threshold != -4
    assert network.tilt != 0


@pytest.mark.parametrize("labelled", [False, True])
def test_pilots_are_learned(tmp_path, labelled):
    data = None
    if labelled:
        data = cfml.generate(tmp_path / "data", SHARED | {"generate.verify": 0}, pilots="search", drops=20)
    settings = quick({} if labelled else SHARED, 60, epochs=3)
    model = cfml.train(data, tmp_path / "run", settings, network=Sharing())
    assert model.card.parts == ["pilots"]
    assert model.networks["power"].sign < 0
    assert (
        mean_utility(SHARED, pilots=model)
        > 0.9 * mean_utility(SHARED, pilots="cut")
        > mean_utility(SHARED, pilots=Sharing())
    )


def test_a_high_score_lets_two_users_share():
    class Pairs(nn.Network):
        def pilot_scores(self, drops):
            return 5.0 * (torch.arange(6)[:, None] % 3 == torch.arange(6) % 3).expand(len(drops["pilot"]), 6, 6)

    pilot = cfml.allocate(cfml.simulate(SHARED), SHARED, pilots=Pairs()).pilot
    assert pilot[:3].tolist() == pilot[3:].tolist()
    assert len(set(pilot)) == 3


def test_the_built_in_association_learns_alone_with_no_labels(tmp_path):
    model = cfml.train(None, tmp_path, quick(LONE, 200, parts="association", width=8, depth=1, learning_rate=0.02))
    assert mean_utility(LONE, association=model) > 0.93 * mean_utility(LONE, association="search")


def test_weights_that_get_no_gradient_draw_a_warning(tmp_path):
    class Hard(nn.Network):
        forward = WithPowers.forward

        def __init__(self):
            super().__init__()
            self.slope, self.threshold, self.tilt = (
                torch.nn.Parameter(torch.tensor(each)) for each in (1.0, -1.0, 0.0)
            )

        def choose_links(self, drops):
            return Scoring.link_scores(self, drops) > 0

    class Flat(WithPowers):
        def link_scores(self, drops):
            return Scoring.link_scores(self, drops).round()

    for number, (network, system) in enumerate(
        ((Hard(), LONE), (Flat(), LONE), (WithPowers(), LONE | {"association": "dcc"}))
    ):
        with pytest.warns(cfml.CfmlWarning, match="no gradient to slope, threshold, so"):
            cfml.train(None, tmp_path / str(number), quick(system, 48), network=network)


def test_wrong_scores_are_named():
    class Broken(nn.Network):
        def link_scores(self, drops):
            return drops["gains_db"] * torch.nan

        def pilot_scores(self, drops):
            return drops["gains_db"]

    with pytest.raises(cfml.InputError, match="the links' scores hold NaN"):
        cfml.allocate(cfml.simulate(), association=Broken())
    with pytest.raises(cfml.InputError, match=r"the pilots' scores must be .* \(1, 6, 6\)"):
        cfml.allocate(cfml.simulate(SHARED), SHARED, pilots=Broken())
    with pytest.raises(cfml.InputError, match=r"no power network, so it can only be a Controller's association"):
        cfml.allocate(cfml.simulate(), policy=Scoring())
