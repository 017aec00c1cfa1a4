"""A researcher's own network is scored on the right system, with its own links, and reloads as it was."""

import copy
import json
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.optim.swa_utils import AveragedModel
from torch.utils.data import default_collate

import cfml
from cfml import nn
from cfml.evaluation.tasks import NAMES, open_task
from tests import warned
from tests.helpers import FIXTURES
from tests.networks import QUICK, SMALL, Blind, Choosy, Mine

BY_HAND = ("gains_db", "cluster", "pilot", "serves", "index")
REUSE = cfml.load_config(SMALL, {"system": {"pilots": 6, "precoder": "mmse"}})
OFFLINE = {"logging.wandb": "disabled"}


def by_hand(drops):
    return {name: drops[name] for name in BY_HAND}


@pytest.mark.parametrize("task", [name for name in NAMES if "beams" not in name])
@pytest.mark.parametrize("kind", [Mine, Blind])
def test_a_network_that_was_told_no_system_goes_by_its_drops(kind, task):
    config = cfml.load_config(f"tasks/{open_task(task).name}", {"association": "strongest"})
    drops, untold, told = nn.RandomDrops(config).batch([0]), kind(), kind(config)
    told.load_state_dict(untold.state_dict())
    with warnings.catch_warnings(action="error"):
        power_mw = untold(drops)
        se = nn.Simulator(config)(drops, power_mw).se
    assert torch.equal(power_mw, told(drops)) and untold.config.system.ap_power_mw == config.system.ap_power_mw
    assert se.sum().item() == pytest.approx(
        cfml.allocate(cfml.simulate(config), config, policy=untold).sum_se, rel=0.01
    )


def test_a_batch_built_by_hand_is_of_the_networks_own_system():
    network, drops = Mine(), nn.RandomDrops("tasks/energy-v1").batch([0])
    assert network(drops).sum(-1).max() > 1000 and network(by_hand(drops)).sum(-1).max() < 100.01


def test_a_network_may_rebuild_its_batch_and_keep_the_system():
    class Rebuilding(Mine):
        def forward(self, drops):
            return super().forward(by_hand(drops))

    assert Rebuilding()(nn.RandomDrops("tasks/energy-v1").batch([0])).sum(-1).max() > 1000


def test_systems_that_disagree_are_not_passed_over():
    paper, energy = (nn.RandomDrops(name).batch([0]) for name in ("paper", "tasks/energy-v1"))
    with pytest.warns(cfml.CfmlWarning, match="system.ap_power_mw is 100.0, not 4000"):
        nn.Simulator("tasks/energy-v1")(paper, Mine()(paper))
    for kind in (Mine, Blind):
        with pytest.warns(cfml.CfmlWarning, match="built with, and the drops' system.ap_power_mw is 4000"):
            kind("paper")(energy)
    with pytest.warns(cfml.CfmlWarning, match="objective is energy, not sum"):
        nn.Simulator({"system.ap_power_mw": 4000})(energy, Mine()(energy))
    mixed = default_collate([next(iter(nn.RandomDrops(name))) for name in ("paper", "tasks/energy-v1")])
    with pytest.raises(cfml.InputError, match="mixes systems"):
        Mine()(mixed)
    simulator = nn.Simulator("tasks/energy-v1")
    with warnings.catch_warnings(action="error"):
        simulator(simulator.prepare(mixed), Mine("paper")(simulator.prepare(mixed)))
        Mine()(default_collate([next(iter(nn.RandomDrops(each))) for each in ({"seed": 1}, {"system.area_m": 500})]))


CHANGES = {
    "gains": lambda drops: drops | {"gains_db": drops["gains_db"] - 20},
    "gains in place": lambda drops: drops | {"gains_db": drops["gains_db"].sub_(3)},
    "links": lambda drops: drops | {"serves": drops["serves"] * (drops["gains_db"] > -118)},
    "pilots": lambda drops: drops | {"pilot": drops["pilot"].roll(1, -1)},
    "clusters": lambda drops: drops | {"cluster": torch.zeros_like(drops["cluster"])},
    "users": lambda drops: drops | {name: drops[name][..., :4] for name in ("gains_db", "serves", "pilot")},
    "all as floats": lambda drops: {name: value.float() for name, value in drops.items()},
    "precision": lambda drops: drops | {"gains_db": drops["gains_db"].double()},
}
SETTINGS = [{}, {"system.precoder": "mrt"}, {"system.noise_dbm": -80}, {"system.link": "uplink"}, {"min_se": 1}]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(list(CHANGES)), max_size=2), st.sampled_from(SETTINGS), st.booleans())
def test_prepared_drops_never_go_stale(changes, other, prepare_again):
    drops, config = nn.Simulator(REUSE).prepare(nn.RandomDrops(REUSE).batch(range(3))), cfml.load_config(REUSE, other)
    for name in changes:
        drops = CHANGES[name](drops)
    simulator, fresh, power_mw = nn.Simulator(config), by_hand(drops), torch.ones(drops["serves"].shape)
    drops = simulator.prepare(drops) if prepare_again else drops
    torch.testing.assert_close(simulator(drops, power_mw), simulator(fresh, power_mw), rtol=0, atol=0, equal_nan=True)
    expected = nn.Simulator(config if prepare_again else REUSE).statistics(fresh)
    torch.testing.assert_close(Mine().statistics(drops), expected, rtol=0, atol=0)


def test_unchanged_drops_keep_their_statistics_and_gains_that_come_to_need_a_gradient_get_one():
    simulator = nn.Simulator()
    drops = simulator.prepare(nn.RandomDrops().batch([0]))
    assert simulator.statistics(drops).unknown is Mine().statistics(drops).unknown
    drops["gains_db"].requires_grad_()
    simulator(drops, torch.ones(1, 10, 15)).se.sum().backward()
    assert drops["gains_db"].grad.abs().max() > 1e-3


@pytest.mark.parametrize("size", [(1, 1, 1), (3, 8, 3), (12, 6, 2), (10, 15, 10)])
def test_one_simulator_scores_drops_of_any_size(size):
    radio = {"system.precoder": "mmse"}
    config = cfml.load_config(radio, {"system": dict(zip(("aps", "users", "clusters"), size, strict=True))})
    best, drops = cfml.allocate(cfml.simulate(config), config), nn.RandomDrops(config).batch([0])
    simulator = nn.Simulator(radio)
    for batch in (drops, by_hand(drops), simulator.prepare(drops)):
        assert simulator(batch, torch.tensor(best.power_mw)[None]).se[0].numpy() == pytest.approx(best.se, abs=1e-3)
    with pytest.warns(cfml.CfmlWarning, match="system.precoder is mmse, not zf"):
        nn.Simulator({"system.users": 2})(drops, torch.ones(1, *size[:2]))
    with pytest.raises(cfml.InputError, match=r"do not fit drops of .*2 weights"):
        nn.Simulator({"system.users": 2, "user_weights": [1, 2]}).statistics(drops)


def test_when_cfml_runs_a_network_the_system_is_that_of_the_run():
    told, untold, louder = Blind({"train.depth": 9}), Blind(), {"system.ap_power_mw": 400}
    told.load_state_dict(untold.state_dict())
    found, expected = (cfml.allocate(cfml.simulate(), louder, policy=each) for each in (told, untold))
    assert found.sum_se == expected.sum_se and found.power_mw.sum(1).max() > 200
    assert (told.config.system.ap_power_mw, told.config.train.depth) == (100, 9)


@warned.of_no_positions
@pytest.mark.parametrize("objective", ["max-min", "fair"])
def test_leaving_users_out_does_not_pay(tmp_path, objective):
    gains, config = cfml.simulate().gains_db, {"objective": objective}
    one = 100.0 * (gains == gains.max())
    entries = {"one": one[None], "all": cfml.allocate(gains, config).power_mw[None]}
    with pytest.warns(cfml.CfmlWarning, match="one leaves out users that could have a link"):
        rows = cfml.evaluate(gains, tmp_path, config, policies=entries, figures=False)["policies"]
    assert (rows["one"]["share"], rows["all"]["share"]) == pytest.approx((0, 1), abs=1e-3)
    with pytest.warns(cfml.CfmlWarning, match="leaves out users"):
        nn.Simulator(config).statistics(nn.RandomDrops().batch([0]) | {"serves": torch.tensor(one > 0)[None]})
    with warnings.catch_warnings(action="error"):
        narrow = config | {"system": {"aps": 2, "fronthaul_gbps": 4}}  # there is no room for all
        nn.Simulator(narrow).statistics(nn.RandomDrops(narrow).batch([0]))


@dataclass(frozen=True)
class Options:
    links: bool = True


class Configured(Mine):
    def __init__(self, options=Options(), inner=None):
        super().__init__(links=options.links)


@dataclass(eq=False)
class Fields(Mine):
    links: bool = True

    def __post_init__(self):
        super().__init__(links=self.links)


def test_an_argument_that_is_no_plain_value_never_turns_into_another(tmp_path):
    assert cfml.load_model(cfml.save_model(Configured(), tmp_path), Configured).networks["power"].links
    with pytest.raises(cfml.InputError, match=r"options=<Options\(links=False\)>"):
        cfml.load_model(cfml.save_model(Configured(Options(False)), tmp_path), Configured)
    with pytest.raises(cfml.InputError, match="build it the same way"):
        cfml.load_model(cfml.save_model(Configured(inner=Mine(links=False)), tmp_path), Configured(inner=Mine()))
    assert cfml.load_model(cfml.save_model(Fields(False), tmp_path), Fields).networks["power"].links is False


def test_another_class_draws_a_warning(tmp_path):
    with pytest.warns(cfml.CfmlWarning, match="Choosy, and is loaded into Blind"):
        cfml.load_model(cfml.save_model(Choosy(), tmp_path), Blind)


def test_a_dataset_is_evaluated_on_the_links_that_a_network_chose_for_it(tmp_path):
    data = cfml.open_dataset(cfml.generate(tmp_path / "data", {"generate.verify": 0}, policy=Choosy(), drops=10))
    row = cfml.evaluate(data, tmp_path / "report", policies="epa", figures=False)["policies"]["epa"]
    expected = cfml.allocate(cfml.simulate(None, 9), policy="epa", association=data[9]["serves"])
    assert row["sum_se"] == pytest.approx(expected.sum_se) and (data[9]["serves"].sum(1) == 2).all()


def same_answer(model, network):
    drop = cfml.simulate(SMALL)
    return cfml.allocate(drop, policy=model).sum_se == cfml.allocate(drop, policy=network).sum_se


class Starred(Mine):
    def __init__(self, *args, sizes=(1, 2), **kwargs):
        super().__init__(*args, **kwargs)
        assert isinstance(sizes, tuple)


@warned.of_training_range
@pytest.mark.parametrize(
    "build",
    [
        partial(Mine, links=False),
        partial(Mine, SMALL, np.int64(3), 2),
        partial(Starred, None, 3, sizes=(4,), links=False),
        lambda: Mine(links=False).double(),
    ],
)
def test_a_saved_network_is_built_again_as_it_was(tmp_path, build):
    network = build()
    file = cfml.save_model(network, tmp_path / "new" / "run")
    assert same_answer(cfml.load_model(file.parent, type(network)), network)
    assert same_answer(cfml.load_model(file, build()), network)


@warned.of_training_range
def test_a_network_that_cannot_be_built_as_it_was_is_refused(tmp_path):
    network = Mine(links=False, activation=torch.nn.ReLU)
    file = cfml.save_model(network, tmp_path / "a.safetensors")
    with pytest.raises(cfml.InputError, match="activation=<ReLU>, which a model file cannot hold"):
        cfml.load_model(file, Mine)
    with pytest.raises(cfml.InputError, match="with links=False, and this one with links=True"):
        cfml.load_model(file, Mine(activation=torch.nn.ReLU))
    assert same_answer(cfml.load_model(file, Mine(links=False, activation=torch.nn.ReLU)), network)


def test_save_model_replaces_only_a_model_and_only_with_a_sound_one(tmp_path):
    (tmp_path / "theirs.safetensors").write_text("precious")
    file, broken = cfml.save_model(Mine(), tmp_path / "a.safetensors"), Mine()
    torch.nn.init.constant_(broken.layers[0].bias, torch.nan)
    before = file.read_bytes()
    for network, path in ((Mine(), tmp_path / "theirs.safetensors"), (broken, file), (Mine, file)):
        with pytest.raises(cfml.InputError):
            cfml.save_model(network, path)
    assert (tmp_path / "theirs.safetensors").read_text() == "precious" and file.read_bytes() == before
    assert cfml.save_model(Mine(), file).read_bytes() != before


@pytest.mark.parametrize("wrap", [copy.copy, torch.compile, AveragedModel, torch.nn.DataParallel])
def test_a_saved_network_knows_the_systems_that_it_was_trained_on(tmp_path, wrap):
    network = Mine()
    for users in (4, 9):
        network(nn.RandomDrops(cfml.load_config("tasks/energy-v1", {"system.users": users})).batch([0]))
    cfml.allocate(cfml.simulate(), policy=network)
    card = cfml.load_model(cfml.save_model(wrap(network), tmp_path), Mine).card
    assert (card.objective, card.ranges["system.users"], card.width) == ("energy", (4, 9), None)


@pytest.mark.parametrize("kind", [nn.Graph, nn.Mlp, nn.Exchange])
def test_a_built_in_network_is_loaded_with_no_class(tmp_path, kind):
    network = kind(SMALL, 4, 2)
    assert same_answer(cfml.load_model(cfml.save_model(network, tmp_path)), network)


@warned.of_training_range
def test_format_3_opens():
    model = cfml.load_model(FIXTURES / "model-3.safetensors", Choosy)
    expected = json.loads((FIXTURES / "model-3.json").read_text())
    assert not model.networks["power"].links
    assert cfml.allocate(expected["gains_db"], model=model).se == pytest.approx(expected["se"], abs=1e-4)


@warned.of_shed_links
def test_a_network_chooses_its_links_wherever_they_are_free(tmp_path):
    network, drop = Choosy(), cfml.simulate()
    stored = cfml.load_model(cfml.save_model(network, tmp_path / "run"), Choosy)
    for how in ({"policy": network}, {"model": stored}, {"model": network, "association": "learned"}):
        assert (cfml.allocate(drop, **how).serves.sum(1) == 2).all()
    assert (cfml.allocate(drop, policy=network, association="strongest").serves.sum(1) == 9).all()
    with pytest.warns(cfml.CfmlWarning, match="choose_links does not run"):
        assert cfml.allocate(drop, {"association": "dcc"}, policy=network).association == "dcc"
    assert len(cfml.allocate(drop, {"objective": "fair"}, policy=network).unserved) == 0

    how = {"policies": {"mine": network, "direct": "direct"}, "drops": 3}
    standings = cfml.benchmark(
        ["association-v1", "paper"], tmp_path / "a", OFFLINE, export=tmp_path / "{task}.npz", **how
    )
    free, fixed = (standing["policies"] for standing in standings.values())
    assert [row["association"] for row in (*free.values(), *fixed.values())] == ["learned"] * 2 + ["strongest"] * 2
    drops = {"gains_db": torch.tensor(np.load(tmp_path / "association-v1.npz")["gains_db"]).float()}
    powers = network(drops | {"serves": network.choose_links(drops)}).detach().numpy()
    as_array = cfml.benchmark("association-v1", tmp_path / "b", OFFLINE, policies={"array": powers}, drops=3)
    assert as_array["association-v1"]["policies"]["array"]["share"] == pytest.approx(free["mine"]["share"], abs=1e-5)


class Dealer(Choosy):
    def choose_pilots(self, drops):
        return torch.arange(drops["pilot"].shape[1]).expand(drops["pilot"].shape) % 2

    def choose_links(self, drops):
        self.pilots_seen = drops["pilot"][0].tolist()
        return super().choose_links(drops)

    def forward(self, drops):
        assert drops["pilot"][0].tolist() == self.pilots_seen and (drops["serves"].sum(-1) == 2).all()
        return super().forward(drops)


@warned.of("choose_pilots does not run")
def test_pilots_are_chosen_before_links_and_are_scored(tmp_path):
    network, dealt = Dealer(), cfml.load_config(REUSE, {"system.pilot_assignment": [0, 1, 0, 1, 0]})
    own = cfml.allocate(cfml.simulate(REUSE), policy=network)
    assert own.pilot.tolist() == network.pilots_seen == [0, 1, 0, 1, 0]
    assert own.se == pytest.approx(cfml.score(cfml.simulate(dealt), own.power_mw, association=own.serves).se, abs=1e-5)
    assert cfml.allocate(cfml.simulate(SMALL), policy=network).pilot.tolist() == [0, 1, 2, 3, 4]
    plain = Choosy()
    plain.load_state_dict(network.state_dict())
    rows, expected = (
        cfml.evaluate(None, tmp_path / "a", config, policies={"a": plain, "b": network}, drops=3, figures=False)[
            "policies"
        ]
        for config in (REUSE, dealt)
    )
    assert rows["a"]["sum_se"] != rows["b"]["sum_se"] == pytest.approx(expected["a"]["sum_se"])
    assert cfml.train(None, tmp_path / "run", cfml.load_config(REUSE, QUICK), network=Dealer).chooses_links


@pytest.mark.parametrize(
    "method, answer, message",
    [
        ("choose_links", lambda drops: drops["serves"][0], "must return a tensor like"),
        ("choose_links", lambda drops: drops["serves"] / 2, "must give 0 or 1"),
        ("choose_links", lambda drops: drops["gains_db"] < 0, "serves 15 users, and its fronthaul"),
        ("choose_pilots", lambda drops: drops["pilot"] + 1, "from 0 to 5"),
    ],
)
def test_a_wrong_choice_is_named(method, answer, message):
    network = type("Wrong", (Blind,), {method: lambda self, drops: answer(drops)})()
    with pytest.raises(cfml.InputError, match=f"Wrong.{method}.*{message}"):
        cfml.allocate(cfml.simulate({"system.pilots": 12}), policy=network)


def exported(network, path, **how):
    return onnxruntime.InferenceSession(cfml.export(network, path / "own.onnx", **how))


@pytest.mark.slow
@pytest.mark.parametrize("kind, inputs", [(Blind, ["gains_db", "serves"]), (Choosy, ["gains_db"])])
def test_a_network_that_asks_for_no_statistics_is_exported_from_gains(tmp_path, kind, inputs):
    network, square = kind(), {"system": {"aps": 3, "users": 3, "ap_power_mw": 900}}
    session = exported(cfml.load_model(cfml.save_model(network, tmp_path, square), kind), tmp_path)
    assert [each.name for each in session.get_inputs()] == inputs
    drops = nn.RandomDrops({"system.ap_power_mw": 900}).batch([0])
    found = session.run(None, {name: drops[name].numpy() for name in inputs})
    assert found[-1] == pytest.approx(network(drops | {"serves": network.choose_links(drops)}).detach(), abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("system", [{}, {"objective": "energy", "system": {"ap_power_mw": 4000, "pilots": 12}}])
def test_any_other_is_exported_with_the_inputs_that_onnx_inputs_builds(tmp_path, system):
    network = Mine()
    session = exported(network, tmp_path, config=system)
    config = cfml.load_config(system, {"system": {"aps": 7, "users": 13, "clusters": 3}})
    result = cfml.allocate(cfml.simulate(config), config, policy=network)
    found = session.run(None, cfml.onnx_inputs(result))[0][0]
    assert found == pytest.approx(result.power_mw / config.system.ap_power_mw, abs=2e-3)


def test_a_network_that_no_inputs_can_serve_is_not_exported(tmp_path):
    class Quieter(Mine):
        def forward(self, drops):
            return super().forward({**drops, "gains_db": drops["gains_db"] - 20})

    for network, config in ((Quieter(), None), (Mine(), "tasks/uplink-v1")):
        with pytest.raises(cfml.InputError, match="export is not supported"):
            cfml.export(network, tmp_path / "own.onnx", config=config)
    assert not list(tmp_path.iterdir())


class TaughtByCosts(Blind):
    def costs(self, drops):
        return self.steps(drops).mT @ self.steps(drops)

    def choose_pilots(self, drops):
        return drops["pilot"]


def test_a_network_that_chooses_pilots_is_saved_for_the_system_that_taught_it(tmp_path):
    network, config = TaughtByCosts(), cfml.load_config(SMALL, {"system": {"pilots": 4, "precoder": "mmse"}})
    with pytest.warns(cfml.CfmlWarning, match="no users share one"):
        cfml.save_model(network, tmp_path / "untaught")
    network.costs(nn.RandomDrops(config).batch(range(2))).sum().backward()
    saved = cfml.load_model(cfml.save_model(network, tmp_path / "taught"), TaughtByCosts)
    assert saved.card.config.system == config.system
