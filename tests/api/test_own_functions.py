"""A researcher's own objective, precoder and channel model, through every door."""

import json
from functools import partial

import numpy as np
import pytest
import torch

import cfml
from cfml import nn
from tests import warned
from tests.helpers import run

HERE = __name__
SMALL = {"system": {"aps": 4, "users": 5, "ap_antennas": 16, "clusters": 2, "area_m": 600}}
QUICK = {"train.epochs": 2, "train.width": 4, "train.depth": 1, "logging.wandb": "disabled"}
DROP = cfml.simulate(SMALL)
GAINS = np.array([cfml.simulate(None, 10 * index + 9).gains_db for index in range(8)])


def total(result):
    return result.se.sum(-1)


def geometric_mean(result):
    return (result.se + 1e-9).log().mean(-1).exp()


def minimum(result):
    return result.se.amin(-1)


def delay(result):
    return -(1 / (result.se + 1e-3)).mean(-1)


def mrt(estimates):
    return estimates


def zf(estimates):
    return estimates @ np.linalg.inv(estimates.conj().mT @ estimates)


def street(rng):
    return -100 - 25 * rng.random((4, 5))


@warned.of_no_positions
@pytest.mark.parametrize(
    "function, name, share", [(total, "sum", 0.998), (geometric_mean, "fair", 0.998), (minimum, "max-min", 0.99)]
)
def test_autograd_reaches_waterfill(function, name, share):
    best = cfml.allocate(GAINS, objective=name)
    found = cfml.allocate(GAINS, objective=function, association=best.serves)
    assert found[0].policy == "autograd" and found.overshoot.max() < 1e-5
    assert share < np.mean(found.utility / best.utility) < 1.0002


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_an_objective_sees_the_same_in_a_result_and_in_the_simulator(link):
    def thrifty(result):
        return delay(result) - 1e-3 * result.user_power_mw.sum(-1) - 0.01 * result.ap_load.amax(-1)

    config = SMALL | {"system.link": link}
    found = cfml.allocate(DROP, config, objective=thrifty)
    assert found.utility == pytest.approx(
        -np.mean(1 / (found.se + 1e-3)) - 1e-3 * found.power_mw.sum() - 0.01 * found.ap_load.max()
    )
    rival = cfml.allocate(DROP, config, objective="alpha-fair")
    assert found.utility > cfml.score(DROP, rival.power_mw, config, objective=thrifty).utility + 0.01
    simulated = nn.Simulator(config, objective=thrifty)(
        nn.RandomDrops(config).batch([0]), torch.tensor(found.power_mw)[None]
    )
    assert simulated.utility.item() == pytest.approx(found.utility, rel=1e-4)


def test_a_negative_objective_is_labelled_trained_and_compared_and_only_its_name_is_stored(tmp_path):
    name = f"{HERE}:delay"
    data = cfml.generate(tmp_path / "data", SMALL, drops=60, objective=delay)
    described = cfml.inspect(data)
    assert (described["objective"], described["policy"]) == (name, "autograd")
    exact = cfml.allocate(DROP, SMALL | {"objective": "alpha-fair"})  # α = 2 is the same objective
    assert cfml.open_dataset(data)[0]["se"] == pytest.approx(exact.se, rel=0.02)
    for call in (lambda: cfml.train(data, tmp_path / "run", QUICK), lambda: cfml.evaluate(data, tmp_path / "report")):
        with pytest.raises(cfml.InputError, match=f"{name} is a function of your own.*--objective"):
            call()
    with pytest.raises(cfml.InputError, match=f"objective is {HERE[:20]}"):
        cfml.train(data, tmp_path / "run", QUICK, objective=total)
    assert [path.name for path in tmp_path.iterdir()] == ["data"]

    model = cfml.train(data, tmp_path / "run", QUICK | {"train.epochs": 20}, objective=name)
    assert (
        model.card.objective == json.loads((tmp_path / "run" / "run.json").read_text())["config"]["objective"] == name
    )
    how = {"model": tmp_path / "run", "objective": delay, "drops": 2, "figures": False}
    rows = cfml.evaluate(data, tmp_path / "report", **how)["policies"]
    assert rows["autograd"]["share"] == 1 > rows["learned"]["share"] > rows["epa"]["share"]
    with pytest.raises(cfml.InputError, match=f"for the objective {name}"):
        cfml.allocate(DROP, model=model)


@warned.of_no_positions
def test_a_network_learns_an_objective_with_no_labels(tmp_path):
    longer = {"train.width": 16, "train.depth": 2, "train.epoch_drops": 1280}
    model = cfml.train(None, tmp_path, SMALL | QUICK | longer, objective=minimum)
    gains = [cfml.simulate(SMALL, 10 * index + 9).gains_db for index in range(20)]
    learned, even = (cfml.allocate(gains, SMALL, policy=each, objective=minimum) for each in (model, "even"))
    assert learned.utility.mean() > 1.1 * even.utility.mean()


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda result: result.se, "one value for each drop"),
        (lambda result: result.se.sum(), "one value for each drop"),
        (lambda result: 1.0, "returned a float"),
        (lambda result: (result.se - 100).log().sum(-1), "NaN or infinity"),
        (lambda result: (result.se > 1).float().sum(-1), "has no gradient"),
        (lambda result: torch.tensor(result.se.numpy().sum(-1)), "has no gradient"),
        (lambda result: result.se.floor().sum(-1), "has no gradient"),
        (lambda result: (result.se - result.se.detach()).sqrt().sum(-1), "is NaN or infinite"),
    ],
)
def test_a_wrong_objective_is_named(function, message):
    with pytest.raises(cfml.InputError, match=f"objective {HERE}:<lambda>.*{message}"):
        cfml.allocate(DROP, objective=function)


@pytest.mark.parametrize(
    "how, message",
    [
        ({"objective": total, "policy": "waterfill"}, "waterfill is not supported with objective=.*use autograd"),
        ({"objective": total, "association": "search"}, "search is not supported"),
        ({"objective": total, "config": {"min_se": 1}}, "min_se is not supported"),
        ({"precoder": mrt, "association": "search"}, "search is not supported with the precoder"),
        ({"precoder": mrt, "policy": "learned"}, "trained with system.precoder"),
        ({"config": {"objective": total}}, "a function is no setting"),
        ({"config": {"objective": "os:abort"}}, "never imports from a file or a setting"),
        ({"config": {"system.precoder": "os:abort"}}, "never imports from a file or a setting"),
        ({"objective": 3}, "a function or a name"),
    ],
)
def test_what_ones_own_functions_cannot_do_is_refused(how, message):
    with pytest.raises(cfml.InputError, match=message):
        cfml.allocate(DROP, **how)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize(
    "function, system",
    [
        (mrt, {}),
        (zf, {}),
        (zf, {"streams": 2}),
        (mrt, {"pilots": 4}),
        (mrt, {"fading": "local-scattering", "pilots": 4}),
    ],
)
def test_mrt_and_zf_as_ones_own_match_the_built_in_ones_and_brute_force(link, function, system):
    config = cfml.load_config(SMALL, {"system": system | {"link": link, "cap": "none"}, "statistics.draws": 1000})
    own, built_in = (cfml.allocate(DROP, config, precoder=each) for each in (function, function.__name__))
    assert own.sampled.all() and own.sum_se == pytest.approx(built_in.sum_se, rel=0.01)
    assert own.se == pytest.approx(built_in.se, abs=0.12)
    assert own.sum_se == pytest.approx(cfml.brute_force(own, 1000)[0].sum(), rel=0.02)


def test_a_regularised_precoder_gets_the_same_scale_in_brute_force():
    def regularised(estimates):
        gram = estimates.conj().mT @ estimates
        return estimates @ np.linalg.inv(gram + 30 * np.eye(gram.shape[-1]))

    result = cfml.allocate(DROP, precoder=regularised)
    se, load = cfml.brute_force(result, 1500)
    assert result.se == pytest.approx(se, abs=0.1) and result.ap_load == pytest.approx(load, abs=0.04)


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda estimates: estimates[0], "like its estimates"),
        (lambda estimates: estimates * np.nan, "NaN or infinity"),
        (lambda estimates: estimates.conj(), "no mean gain"),
        (lambda estimates: estimates * (1 + 1j), "out of phase"),
        (lambda estimates: np.linalg.inv(0 * estimates.conj().mT @ estimates), "Singular"),
    ],
)
def test_a_wrong_precoder_is_named(function, message):
    with pytest.raises(cfml.InputError, match=f"precoder {HERE}:<lambda>.*{message}"):
        cfml.allocate(DROP, precoder=function)


def test_every_command_takes_them_by_name(tmp_path):
    own = ["--objective", f"{HERE}:total", "--precoder", f"{HERE}:mrt", "--set", "statistics.draws=20"]
    quick = ["--set", "train={epochs: 1, epoch_drops: 8, width: 2, depth: 1}", "--set", "logging.wandb=disabled"]
    np.save(tmp_path / "gains.npy", DROP.gains_db)
    for command, shown in (
        (["allocate", "gains.npy", "--out", "result.npz"], f"Objective {HERE}:total"),
        (["score", "gains.npy", "result.npz"], f"Objective {HERE}:total"),
        (["generate", "--gains", f"{HERE}:street", "--drops", 10, "--out", "data"], f"{HERE}:mrt"),
        (["train", "data", "--out", "run", *quick], "Best epoch"),
        (["train", f"{HERE}:street", "--out", "stream", *quick], "optimum's"),
        (["evaluate", "data", "--policies", "run", "--out", "report", "--no-figures"], "your own function"),
        (["sweep", "system.users", "2", "--drops", 1, "--metric", "utility", "--out", "swept"], "autograd"),
    ):
        ended = run(*command, *own, cwd=tmp_path)
        assert ended.returncode == 0 and shown in " ".join(ended.stdout.split()), ended.stderr
    card = cfml.load_model(tmp_path / "stream").card
    assert (card.channels, card.traits["system.precoder"]) == ([f"{HERE}:street"], [f"{HERE}:mrt"])


@pytest.mark.slow
def test_functions_reach_the_workers():
    how = {"objective": lambda result: result.se.sum(-1), "precoder": lambda estimates: estimates, "policy": "even"}
    gains = [DROP.gains_db] * 4
    assert (cfml.allocate(gains, workers=2, **how).utility == cfml.allocate(gains, **how).utility).all()


def test_simulate_at_given_places():
    drop = cfml.simulate("urban", 3)
    again = cfml.simulate(
        cfml.load_config("urban", {"system.wrap_around": True}), 3, user_positions=drop.user_positions
    )
    assert (again.gains_db == drop.gains_db).all()
    far = cfml.simulate({"system.shadowing_db": 0}, positions=[[0, 0]], user_positions=[[100, 0], [1000, 0], [0, 1e4]])
    assert np.diff(far.gains_db[0]) == pytest.approx([-35, -35]) and cfml.allocate(far).se.shape == (3,)
    with pytest.raises(cfml.InputError, match="finite x and y for each user"):
        cfml.simulate(user_positions=[1, 2])


def test_a_channel_model_is_an_endless_stream_that_the_seed_fixes(tmp_path):
    stream = nn.RandomDrops(gains=street, dtype=torch.float64).batch(range(8))["gains_db"]
    stored = cfml.open_dataset(cfml.generate(tmp_path / "data", {"generate.verify": 0}, gains=street, drops=10))
    assert (stream.numpy() == stored.train[:]["gains_db"]).all() and len(stream.flatten().unique()) == 160
    assert stored.manifest.inputs == {"channel": f"{HERE}:street"}
    assert (nn.RandomDrops({"seed": 1}, gains=street).batch([0])["gains_db"] != stream[0].float()).all()
    row = cfml.evaluate(street, tmp_path / "report", policies="waterfill", drops=1, figures=False)["policies"]
    assert row["waterfill"]["sum_se"] == pytest.approx(stored[9]["se"].sum())


def test_a_channel_model_that_gives_drops_brings_their_clusters_and_positions(tmp_path):
    def along_a_road(rng):
        users = np.c_[rng.uniform(0, 900, 5), np.full(5, 20)]
        return cfml.simulate({"system.clusters": 2}, rng.integers(2**31), [[0, 0], [900, 0], [300, 0], [600, 0]], users)

    sample = cfml.open_dataset(cfml.generate(tmp_path, {"generate.verify": 0}, gains=along_a_road, drops=1))[0]
    assert sample["cluster"].tolist() == [0, 1, 0, 1] and (sample["user_positions"][:, 1] == 20).all()
    assert nn.RandomDrops({"system.clusters": 1}, gains=along_a_road).batch([0])["cluster"].tolist() == [[0] * 4]


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda rng: rng.random((4, 5)), "not linear"),
        (lambda rng: np.full((4, 5), np.nan), "NaN"),
        (lambda rng: np.full(5, -100.0), "APs × users"),
        (lambda rng: np.full((4, rng.integers(1, 99)), -100.0), "has the shape"),
        (lambda rng: -100 - np.random.default_rng().random((4, 5)), "differs each time"),
    ],
)
def test_a_wrong_channel_model_is_named(function, message):
    with pytest.raises(cfml.InputError, match=f"channel model {HERE}:<lambda>.*{message}"):
        nn.RandomDrops(gains=function).batch(range(8))


def shifted(rng, shift_db):
    return street(rng) + shift_db


def closed_over(shift_db):
    return lambda rng: shifted(rng, shift_db)


@pytest.mark.parametrize(
    "one, other",
    [
        (partial(shifted, shift_db=0), partial(shifted, shift_db=-20)),
        (lambda rng: street(rng) - 1, lambda rng: street(rng) - 2),
        (closed_over(0), closed_over(-20)),
    ],
)
def test_two_functions_of_one_name_do_not_share_a_folder(tmp_path, one, other):
    for _ in range(2):
        cfml.generate(tmp_path, {"generate.verify": 0}, gains=one, drops=1)
    with pytest.raises(cfml.InputError, match=r"different|other"):
        cfml.generate(tmp_path, {"generate.verify": 0}, gains=other, drops=1)
