"""Whatever takes gains works on a researcher's own draws."""

import numpy as np
import pytest

import cfml
from cfml import nn
from tests import warned
from tests.helpers import run
from tests.networks import Matched

QUIET = {"logging.wandb": "disabled"}
SYSTEM = {"system": {"clusters": "distributed", "cap": "none", "fronthaul_gbps": "inf", "precoder": "mrt"}}
GAINS_DB = np.array([[-96.0, -104.0], [-108.0, -100.0], [-111.0, -113.0]])


def rayleigh(draws, drops=1, antennas=3, seed=0):
    white = np.random.default_rng(seed).normal(0, 0.5**0.5, (drops, draws, 3, antennas, 2, 2)).view(complex)[..., 0]
    return white * 10 ** (GAINS_DB[:, None] / 20)


def settings(**system):
    return cfml.load_config(SYSTEM, {"system": system})


@pytest.mark.parametrize(
    "system",
    [
        {},
        {"precoder": "zf", "clusters": 1},
        {"precoder": "mmse", "pilots": 1, "user_antennas": 1},
        {"precoder": "lp-mmse", "link": "uplink"},
        {"precoder": "p-mmse", "se_bound": "known"},
    ],
)
def test_rayleigh_draws_from_a_file_give_what_the_model_does(system):
    (own,) = cfml.allocate(cfml.Channels(rayleigh(12_000)), settings(**system), policy="fractional")
    modelled = settings(**system | {"ap_antennas": 3, "user_antennas": 1})
    expected = cfml.allocate(GAINS_DB, cfml.load_config(modelled, {"audit.draws": 12_000}), policy="fractional")
    np.testing.assert_allclose(own.se, expected.se, rtol=0.03, atol=0.02)


@warned.of_few_draws
def test_the_se_is_that_of_those_very_draws_even_if_the_aps_fade_together():
    """Two users with the same channel but for a phase, which is the same at all APs: their interference adds up
    coherently, as no statistics of independent clusters would have it."""
    values = rayleigh(40)
    values[..., 1] = values[..., 0] * np.exp(2j * np.pi * np.random.default_rng(1).random((1, 40, 1, 1)))
    config = settings(pilot_power_mw=1e9)
    (result,) = cfml.allocate(cfml.Channels(values), config, policy="even")
    h = values[0] / 10 ** (-92 / 20)
    w = h / np.sqrt((abs(h) ** 2).sum(axis=2, keepdims=True).mean(axis=0)) * np.sqrt(result.power_mw)[:, None]
    heard = np.einsum("dmlk,dmlj->dkj", h.conj(), w)
    signal = abs(np.einsum("dkk->k", heard) / 40) ** 2
    expected = 0.999 * np.log2(1 + signal / ((abs(heard) ** 2).sum(axis=2).mean(axis=0) - signal + 1))
    np.testing.assert_allclose(result.se, expected, rtol=1e-3)
    np.testing.assert_allclose(cfml.brute_force(result)[0], expected, rtol=1e-3)
    np.testing.assert_allclose(result.power_mw, 50, rtol=1e-6)
    modelled, tuned = (
        cfml.allocate(cfml.Channels(values), config, policy=name)[0] for name in ("waterfill", "autograd")
    )
    assert tuned.sum_se > modelled.sum_se - 1e-3
    fair = cfml.allocate(cfml.Channels(values), cfml.load_config(config, {"objective": "max-min"}))[0]
    assert fair.status == "heuristic"
    assert cfml.allocate(cfml.Channels(values), settings(clusters=1))[0].status == "converged"


def test_too_few_draws_for_the_statistics_are_refused_and_beams_need_only_one(tmp_path):
    with pytest.raises(cfml.InputError, match="statistics need 10 draws for a drop, and these channels have 9"):
        cfml.allocate(cfml.Channels(rayleigh(9)), settings())
    one, config = cfml.Channels(rayleigh(1, drops=2)), settings(beams="central", se_bound="known")
    rows = cfml.evaluate(one, tmp_path, config, policies="wmmse-beams,local-mmse", figures=False)["policies"]
    assert rows["local-mmse"]["share"] < rows["wmmse-beams"]["share"] == 1
    with pytest.raises(cfml.InputError, match="hardening bound needs many draws"):
        cfml.allocate(one, settings(), policy="local-mmse")


def test_with_few_draws_the_aps_learn_nothing_of_them_but_from_the_pilots():
    """The sample covariance of one draw is that draw."""
    config = settings(se_bound="known", pilot_power_mw=1e-6)
    values = rayleigh(1, drops=30, antennas=16)[:, :, :1, :, :1]
    beams = np.array([result.beams for result in cfml.allocate(cfml.Channels(values), config, policy="local-mmse")])
    aligned = abs((beams.conj() * values).sum(axis=3)) ** 2 / 100 / (abs(values) ** 2).sum(axis=3)
    assert aligned.mean() < 2 / 16


@warned.of_few_draws
@pytest.mark.parametrize("policy", ["wmmse-beams", "tuned-mmse", "team-mmse"])
def test_beams_can_be_scored_again_on_the_same_channels(policy):
    values, config = rayleigh(20, drops=2), cfml.load_config(settings(se_bound="known"), {"power.tuning_steps": 5})
    values[:, :, 2, :, 0] = 0
    first = cfml.allocate(cfml.Channels(values), config, policy=policy)
    again = cfml.score(cfml.Channels(values), first.beams, config)
    np.testing.assert_allclose(again.se, first.se, rtol=1e-5)
    assert not first.serves[:, 2, 0].any()
    assert first.sum_se.min() > 2


@warned.of_few_draws
@warned.of_training_range
def test_a_dataset_keeps_the_draws_and_a_power_network_trains_on_them(tmp_path):
    channels = cfml.Channels(rayleigh(12, drops=10).astype(np.complex64))
    data = cfml.generate(tmp_path / "data", SYSTEM | {"generate.verify": 0}, gains=channels)
    stored, labels = cfml.open_dataset(data)[:], cfml.allocate(channels, SYSTEM)
    np.testing.assert_array_equal(stored["channels"], channels.values)
    np.testing.assert_allclose(stored["se"], labels.se)
    np.testing.assert_allclose(cfml.allocate(data).se, labels.se, rtol=1e-5)
    drops = nn.DropDataset(data).batch([0, 1])
    simulated = nn.Simulator(cfml.open_dataset(data).config)(drops, drops["power_mw"])
    np.testing.assert_allclose(simulated.se, [each._statistics.direction.se(each._eta) for each in labels[:2]], 1e-4)
    quick = QUIET | {"train": {"epochs": 1, "width": 4, "epoch_drops": 8}}
    for source, config in ((data, quick), (channels, SYSTEM | quick)):
        model = cfml.train(source, tmp_path / str(len(config)), config)
        rows = cfml.evaluate(data, tmp_path / "report", policies={"mine": model}, figures=False)["policies"]
        assert rows["mine"]["share"] > 0.9


@warned.of_training_range
@warned.of_few_draws
@pytest.mark.parametrize("drops, draws", [(1, 200), (20, 3)])
def test_a_beamformer_never_trains_on_what_tests_it(tmp_path, drops, draws):
    class Noting(Matched):
        def choose_beams(self, drops):
            if self.training:
                seen.extend(drops["estimates"][:, :, 0, 0, 0].flatten().tolist())
            return super().choose_beams(drops)

    channels, seen = cfml.Channels(rayleigh(draws, drops)), []
    config = cfml.load_config(settings(se_bound="known", pilot_power_mw=1e9), {"system.beams": "central"})
    quick = QUIET | {"train": {"epochs": 1, "epoch_drops": 400, "draws": 4}}
    model = cfml.train(channels, tmp_path / "run", cfml.load_config(config, quick), network=Noting())
    own = channels.values[:, :, 0, 0, 0].ravel() / 10 ** (-92 / 20)
    met = np.unique(abs(np.array(seen)[:, None] - own).argmin(axis=1))
    np.testing.assert_array_equal(met, np.arange(0.8 * drops * draws))
    with pytest.warns(cfml.CfmlWarning, match="compared on their test split alone"):
        summary = cfml.evaluate(channels, tmp_path / "report", config, policies={"mine": model}, figures=False)
    tested = cfml.allocate(
        cfml.Channels(channels.values[18:] if drops > 1 else channels.values[:, 180:]), config, policy=model
    )
    assert summary["policies"]["mine"]["sum_se"] == pytest.approx(tested.sum_se.mean())


def test_the_commands_take_a_file_of_channels(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(100)[0].transpose(1, 2, 3, 0))
    source = "h.npy@aps,antennas,users,subcarriers"
    beams = ["--set", "system.beams=local", "--set", "system.se_bound=known", "--set", "logging.wandb=disabled"]
    quick = ["--set", "train.epochs=1", "--set", "train.epoch_drops=32", "--set", "train.width=4"]
    for command, said in (
        (["allocate", source, "--out", "result.mat"], "Sum SE"),
        (["score", source, "result.mat"], "Sum SE"),
        (["train", source, "--out", "run", *beams, *quick], "Its beams reach a mean objective"),
        (["evaluate", source, "--out", "report", "--policies", "run", *beams, "--set", "power.tuning_steps=2"], "run"),
        (["generate", "--gains", source, "--out", "data", "--set", "generate.verify=0"], "data"),
    ):
        ended = run(*command, cwd=tmp_path)
        assert ended.returncode == 0, ended.stderr
        assert said in ended.stdout + ended.stderr


def test_settings_that_contradict_the_channels_are_refused():
    channels = cfml.Channels(rayleigh(100))
    for given, message in (
        ({"system.user_antennas": 2}, "read them with user_antennas=2"),
        ({"system.rician_k_db": 3}, "your channels replace that"),
        ({"system.csi_delay_s": 1e-3}, "your channels replace that"),
        ({"reports.error_db": 3}, "rough gains are not supported with your own channels"),
    ):
        with pytest.raises(cfml.InputError, match=message):
            cfml.allocate(channels, given)
    with pytest.warns(cfml.CfmlWarning, match="set system.fading to own, in place of local-scattering"):
        cfml.allocate(channels, cfml.load_config(SYSTEM, {"system.fading": "local-scattering"}))
    with pytest.raises(cfml.InputError, match=r"system.fading=own needs your channels"):
        cfml.allocate(GAINS_DB, {"system.fading": "own"})
    with pytest.raises(cfml.InputError, match=r"cfml.Channels\(values\)"):
        cfml.allocate(channels.values)
