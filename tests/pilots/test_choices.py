"""`cut`, `priced`, `search` and `learned` pilots, and pilots of one's own."""

from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import cfml
from cfml import nn
from cfml.evaluation.held_out import held_out_drops
from cfml.pilots import priced
from tests import warned
from tests.helpers import assert_feasible, run

TASK = "tasks/pilots-v1"
OFF = {"logging.wandb": "disabled"}


def divisions(users, pilots):
    """Every assignment, with the pilots numbered in the order of their first use."""
    for each in product(range(pilots), repeat=users):
        if list(dict.fromkeys(each)) == list(range(len(set(each)))):
            yield np.array(each)


def by_strongest_ap(gains_db, config):
    return gains_db.argmax(axis=0) % config.system.pilot_count


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 7), st.integers(1, 4), st.integers(0, 10**6), st.sampled_from([0.0, 0.5]))
def test_the_cut_is_the_cheapest_on_small_graphs(users, pilots, seed, zeros):
    rng = np.random.default_rng(seed)
    costs = np.exp(4 * rng.standard_normal((users, users))) * (rng.random((users, users)) > zeros)
    np.fill_diagonal(costs, 0)
    found = nn.cut_pilots(torch.tensor(costs[None]), pilots)[0].numpy()
    cheapest = min(costs[each[:, None] == each].sum() for each in divisions(users, pilots))
    assert costs[found[:, None] == found].sum() == pytest.approx(cheapest, rel=1e-6)


def test_cut_keeps_neighbours_apart():
    near, far = -95.0, -130.0
    gains = [[near, near, far, far], [far, far, near, near]]
    pilot = cfml.allocate(gains, {"system.pilots": 4, "system.pilot_assignment": "cut"}).pilot
    assert pilot[0] != pilot[1] and pilot[2] != pilot[3]


@warned.of_infeasible_floors
@pytest.mark.parametrize(
    "changes",
    [
        {"objective": "max-min"},
        {"objective": "max-min", "system.link": "uplink"},
        {"objective": "sum", "system.link": "uplink", "system.precoder": "mrt"},
        {"objective": "fair", "system.precoder": "zf"},
        {"objective": "energy", "min_se": 0.2},
        {"objective": "max-min", "association": "dcc", "system.precoder": "mrt"},
    ],
)
def test_search_finds_the_best_of_all_assignments_and_priced_comes_near(changes):
    config = cfml.load_config(
        TASK, {"system": {"aps": 4, "users": 6, "clusters": 2, "pilots": 6}, "audit.draws": 0}, changes
    )
    near = 0.9 if config.association == "dcc" else 0.95  # the pairs' costs do not see links follow the pilots
    for drop in (cfml.simulate(config, index) for index in range(2)):
        results = [cfml.allocate(drop, config, pilots=lambda _, each=each: each) for each in divisions(6, 3)]
        best = max(each.utility for each in results if each.status != "infeasible")
        for rule, share in (("search", 0.995), ("priced", near)):
            found = cfml.allocate(drop, config, pilots=rule)
            assert found.utility > share * best
            assert_feasible(found, config)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_each_further_cut_of_priced_helps(monkeypatch, link):
    config = cfml.load_config(TASK, {"system.link": link, "system.pilot_assignment": "priced", "audit.draws": 0})
    drops, found = [cfml.simulate(config, index) for index in range(12)], []
    for cuts in (1, 2, 4):
        monkeypatch.setattr(priced, "CUTS", cuts)
        found.append([cfml.allocate(drop, config).utility for drop in drops])
    gains = np.diff(np.log(found), axis=0)
    assert gains.min() > -1e-3
    assert gains.mean(axis=1).min() > 1e-3


@warned.of_infeasible_floors
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_priced_meets_floors_that_cut_misses(link):
    levelled = cfml.load_config(TASK, {"system.link": link, "audit.draws": 0})
    drop = cfml.simulate(levelled, 1)
    reached = [cfml.allocate(drop, levelled, pilots=rule).utility for rule in ("cut", "search")]
    config = cfml.load_config(levelled, {"objective": "sum", "min_se": np.mean(reached)})
    assert cfml.allocate(drop, config, pilots="cut").status == "infeasible"
    assert cfml.allocate(drop, config, pilots="priced").se.min() > 0.999 * config.min_se


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("objective", ["sum", "max-min"])
def test_priced_keeps_twins_apart(link, objective):
    """Their gains are tied, and each pair is heard by one AP alone."""
    gains = [[-100.0, -100.0, -np.inf, -np.inf], [-np.inf, -np.inf, -100.0, -100.0]]
    config = {"system": {"pilots": 4, "link": link, "clusters": "distributed"}, "objective": objective}
    pilot = cfml.allocate(gains, config, pilots="priced").pilot
    assert set(pilot[:2]) == set(pilot[2:]) == {0, 1}


@pytest.mark.parametrize("rule", ["cut", "priced", "search", "learned"])
def test_the_users_order_changes_nothing(rule):
    drop, order = cfml.simulate(TASK, 1), np.random.default_rng(0).permutation(15)
    first, second = (
        cfml.allocate(gains, TASK, clusters=drop.cluster, pilots=rule).pilot
        for gains in (drop.gains_db, drop.gains_db[:, order])
    )
    assert np.array_equal(first[order][:, None] == first[order], second[:, None] == second)


@warned.of_rivals
@warned.of_no_positions
@pytest.mark.parametrize("rule", ["cut", "priced", "search", "learned"])
@pytest.mark.parametrize("aps, users, pilots", [(1, 2, 1), (1, 5, 4), (7, 3, 2), (3, 40, 2)])
def test_extreme_systems_get_valid_pilots(rule, aps, users, pilots):
    system = {"aps": aps, "users": users, "pilots": 2 * pilots, "precoder": "mmse", "pilot_assignment": rule}
    config = cfml.load_config({"system": system, "audit.draws": 0})
    gains = cfml.simulate(config).gains_db
    gains[:, 0] = -np.inf
    result = cfml.allocate(gains, config)
    assert set(result.pilot) <= set(range(pilots)) and result.sum_se > 0


def test_on_the_task_each_rule_beats_the_one_before(tmp_path):
    rows = cfml.benchmark("pilots", tmp_path, OFF, drops=12)["pilots-v1"]["policies"]
    shares = [rows[f"waterfill+strongest+{rule}"]["share"] for rule in ("greedy", "cut", "learned", "search")]
    assert shares == sorted(shares) and shares[2] > 0.85 and shares[3] == pytest.approx(1, abs=2e-3)
    assert rows["waterfill+strongest+priced"]["share"] > 0.97
    assert rows["waterfill+strongest+learned"]["parameters"] == cfml.load_model("shipped-pilots").size(["pilots"])
    assert "| pilots-v1 (first 12 only) | waterfill+strongest+priced: " in (tmp_path / "leaderboard.md").read_text()


@warned.of_no_positions
def test_own_pilots_are_the_same_as_an_array_a_file_a_function_and_a_network(tmp_path):
    class Own(nn.Network):
        def choose_pilots(self, drops):
            return drops["gains_db"].argmax(1) % 5

        def forward(self, drops):
            return nn.feasible_power(torch.zeros(()), self.statistics(drops))

    from cfml.evaluation.tasks import open_task

    gains = np.array([drop.gains_db for drop in open_task("pilots").drops(3)])
    array = gains.argmax(axis=1) % 5
    np.savetxt(tmp_path / "pilots.csv", array + 1, delimiter=",")  # as MATLAB counts
    named = "tests.pilots.test_choices:by_strongest_ap"
    for pilots in (array, tmp_path / "pilots.csv", by_strongest_ap, named):
        assert np.array_equal([each.pilot for each in cfml.allocate(gains, TASK, pilots=pilots)], array)
    entries = {"own": Own(), "array": (Own(), None, array), "function": (Own(), "strongest", by_strongest_ap)}
    entries |= {"file": (Own(), None, tmp_path / "pilots.csv"), "default": (Own(), None, "greedy")}
    rows = cfml.benchmark("pilots", tmp_path / "board", OFF, policies=entries, drops=3)["pilots-v1"]["policies"]
    shares = [rows[name]["share"] for name in entries]
    assert shares[:4] == pytest.approx([shares[0]] * 4) and shares[4] != pytest.approx(shares[0])
    np.save(tmp_path / "gains.npy", gains)
    done = run("allocate", "gains.npy", "--config", TASK, "--pilots", named, "--out", "r.npz", cwd=tmp_path)
    assert done.returncode == 0 and np.array_equal(np.load(tmp_path / "r.npz")["pilot"], array)


def test_simulated_drops_take_pilots_for_each(tmp_path):
    array = np.random.default_rng(0).integers(5, size=(10, 15))
    dataset = cfml.open_dataset(cfml.generate(tmp_path / "data", TASK, drops=10, pilots=array))
    assert np.array_equal(dataset[:]["pilot"], array)
    with pytest.raises(cfml.InputError, match="other pilots"):
        cfml.generate(tmp_path / "data", TASK, drops=10, pilots=array[::-1])
    rows = cfml.evaluate(
        None, tmp_path / "r", TASK, pilots=array[9:][[0, 0]], policies="waterfill", drops=1, figures=False
    )
    assert rows["policies"]["waterfill"]["sum_se"] == pytest.approx(dataset[9]["se"].sum())


@warned.of_entries_left_out
def test_a_task_with_fixed_pilots_refuses_others(tmp_path):
    standing = cfml.benchmark("uplink", tmp_path, OFF, policies="waterfill,waterfill+strongest+cut", drops=1)[
        "uplink-v1"
    ]
    assert "this task fixes them" in standing["unsuited"]["waterfill+strongest+cut"]


@warned.of_no_positions
@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"pilots": lambda gains: np.full(15, 5)}, "a pilot from 0 to 4; user 0 .* has 5"),
        ({"pilots": lambda gains: np.full(15, 0.5)}, "user 0 .* has 0.5"),
        ({"pilots": lambda gains: np.zeros(14)}, r"each of the 15 users .* the shape \(14,\)"),
        ({"pilots": lambda gains: np.zeros(15), "config": None}, "lets users share pilots, and there is one for each"),
        ({"config": {"system.pilot_assignment": "serch"}}, "did you mean search"),
        ({"pilots": "priced", "objective": lambda result: result.se.sum(-1)}, "priced is not supported with objective"),
        ({"pilots": "serch"}, "did you mean search"),
        ({"pilots": "search", "objective": lambda result: result.se.sum(-1)}, "search is not supported with objective"),
    ],
)
def test_bad_pilots_are_refused(arguments, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.allocate(cfml.simulate().gains_db, **{"config": TASK} | arguments)


def test_a_rule_for_pilots_is_not_taken_for_one_for_links(tmp_path):
    with pytest.raises(cfml.InputError, match=r"as in waterfill\+strongest\+cut"):
        cfml.evaluate(None, tmp_path, TASK, policies="waterfill+cut")


@warned.of_rivals
@warned.of_no_positions
@pytest.mark.parametrize("has_labels", [pytest.param(True, marks=pytest.mark.slow), False])
def test_a_network_learns_pilots(tmp_path, has_labels):
    config = {
        "objective": "max-min",
        "system": {"aps": 5, "users": 7, "pilots": 6, "precoder": "mmse"},
        "audit.draws": 0,
    }
    training = {"train": {"width": 16, "optimiser": "soap", "batch_size": 16, "epochs": 4, "epoch_drops": 256}} | OFF
    if has_labels:
        data = cfml.generate(tmp_path / "data", config, drops=300, pilots="search")
        model = cfml.train(data, tmp_path / "run", cfml.load_config(training, {"train.epochs": 10}))
        assert model.card.parts == ["power", "pilots"]
    else:
        model = cfml.train(None, tmp_path / "run", cfml.load_config(config, training, {"train.parts": "pilots"}))
    gains = [cfml.simulate(config, 1009 + 10 * number).gains_db for number in range(60)]
    own = cfml.allocate(gains, config, policy="waterfill", pilots="learned", model=model).utility
    assert (own / cfml.allocate(gains, config, pilots="cut").utility).mean() > 1.05
    assert not np.array_equal(own, cfml.allocate(gains, config, pilots="learned").utility)


def test_the_loss_lowers_the_cost_of_pairs_that_the_labels_join():
    drops = nn.RandomDrops(TASK).batch([0])
    costs, labels = (
        torch.rand(1, 15, 15, generator=torch.Generator().manual_seed(0), requires_grad=True),
        drops["pilot"],
    )
    nn.pilot_loss(costs, drops, labels=labels).backward()
    joined = labels[:, None] == labels[..., None]
    assert (costs.grad[joined] >= -1e-6).all() and (costs.grad[~joined] <= 0).all() and costs.grad.any()


SILENCING = [1, 1, 0, 4, 3, 3, 5, 3, 5, 2, 2, 4, 3, 2, 5]
"""On the first test drop of the uplink task's system, user 7 shares with the strongest user of both of its APs."""


def test_a_user_that_gets_no_signal_is_named_and_wins_no_comparison(tmp_path):
    config = cfml.load_config("tasks/uplink-v1")
    drop = next(iter(held_out_drops(config, 1)))
    with pytest.warns(cfml.CfmlWarning, match="gets no signal"):
        result = cfml.allocate(drop, config, pilots=SILENCING)
        entries = {"mine": ("waterfill", "strongest", np.array(SILENCING))}
        compared = cfml.evaluate(drop.gains_db, tmp_path / "out", config, policies=entries, clusters=drop.cluster)
    assert result.serves[:, 7].any() and result.se[7] == 0 and result.unserved.tolist() == [7]
    assert result.utility > 2 * cfml.allocate(drop, config, pilots="search").utility  # so it would pay
    assert compared["policies"]["mine"]["share"] == 0


@pytest.mark.parametrize("rule", ["priced", "search"])
@pytest.mark.parametrize("index", [0, 32])
def test_the_search_does_not_silence_the_weakest_user(index, rule):
    """On these drops the others would gain by it."""
    config = cfml.load_config(TASK)
    result = cfml.allocate(list(held_out_drops(config, index + 1))[index], config, pilots=rule)
    assert result.se.min() == pytest.approx(result.utility) and result.utility > 0


def test_a_search_of_the_links_gives_a_silenced_user_a_signal():
    config = cfml.load_config("tasks/uplink-v1")
    result = cfml.allocate(next(iter(held_out_drops(config, 1))), config, association="search", pilots=SILENCING)
    assert result.se.min() == pytest.approx(result.utility) and result.utility > 0
