"""One's own network under `cfml.train`, and cfml's Lightning parts beside one's own."""

import shutil

import lightning
import pytest
import torch
from torch.utils.data import DataLoader

import cfml
from cfml import nn
from tests import warned
from tests.helpers import FIXTURES, script
from tests.networks import QUICK, SMALL, Mine

SETTINGS = SMALL | QUICK


def trainer(**options):
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    return lightning.Trainer(accelerator="cpu", **quiet, **options)


class Plain(torch.nn.Module):
    def __init__(self, tilt):
        super().__init__()
        self.slope, self.level = tilt, torch.nn.Parameter(torch.zeros(()))

    def forward(self, drops):
        return nn.share_power(self.level + self.slope * (drops["gains_db"] + 110), drops["serves"], 100)


def test_an_ablation_is_reloaded_as_it_was_trained(tmp_path):
    network, drop = Mine(links=False), cfml.simulate(SMALL)
    cfml.train(None, tmp_path, SETTINGS, network=network)
    stored = cfml.load_model(tmp_path, Mine)
    assert cfml.allocate(drop, model=stored).sum_se == cfml.allocate(drop, model=network).sum_se


@pytest.mark.parametrize("build, other", [(Mine, lambda: Mine(links=False)), (lambda: Plain(0.1), lambda: Plain(0.2))])
def test_a_run_takes_only_the_network_that_it_began_with(tmp_path, build, other):
    first = cfml.train(None, tmp_path, SETTINGS, network=build())
    assert cfml.train(None, tmp_path, SETTINGS, network=build()).digest == first.digest
    with pytest.raises(cfml.InputError, match="its network was built another way"):
        cfml.train(None, tmp_path, SETTINGS, network=other())


class Reader(Mine):
    def __init__(self, config):
        super().__init__(config, config.train.width)


def test_width_and_depth_reach_the_class_or_stay_off_its_card(tmp_path):
    sizes = SETTINGS | {"train.width": 3, "train.depth": 2}
    model = cfml.train(None, tmp_path / "a", sizes, network=Mine)
    assert (model.card.width, model.card.depth, model.size()) == (3, 2, 9 + 2 * 12 + 4)
    assert cfml.load_model(tmp_path / "a", Mine).size() == model.size()
    model = cfml.train(None, tmp_path / "b", SETTINGS, network=Mine)
    assert (model.card.width, model.size()) == (None, 18 + 42 + 7)
    with pytest.warns(cfml.CfmlWarning, match="train.depth does not reach your network"):
        model = cfml.train(None, tmp_path / "c", sizes, network=Reader)
    assert (model.card.width, model.card.depth) == (3, None)


@pytest.mark.parametrize(
    "change",
    [
        Mine.double,
        torch.nn.DataParallel,
        pytest.param(lambda net: torch.compile(net, backend="eager"), marks=pytest.mark.slow),
    ],
)
def test_a_changed_network_trains_as_the_plain_one_and_reloads(tmp_path, change):
    networks = [(torch.manual_seed(0), Mine())[1] for _ in range(3)]
    cfml.train(None, tmp_path / "plain", SETTINGS, network=networks[0])
    cfml.train(None, tmp_path / "changed", SETTINGS, network=change(networks[1]))
    stored = cfml.load_model(tmp_path / "changed", Mine).networks["power"]
    torch.testing.assert_close(stored.state_dict(), networks[1].state_dict(), rtol=0, atol=0)
    torch.testing.assert_close(stored.float().state_dict(), networks[0].state_dict(), rtol=0, atol=1e-4)
    assert not torch.equal(stored.layers[0].weight, networks[2].layers[0].weight)


def test_loader_workers_change_no_weight(tmp_path):
    settings = SETTINGS | {"train": QUICK["train"] | {"epochs": 2, "width": 2, "depth": 1}}
    alone, helped = (cfml.train(None, tmp_path / str(n), settings | {"train.workers": n}) for n in (0, 2))
    torch.testing.assert_close(alone.networks.state_dict(), helped.networks.state_dict(), rtol=0, atol=0)
    assert nn.DataModule(None, {"train.workers": 2}).train_dataloader().num_workers == 2


class Learner(lightning.LightningModule):
    def __init__(self, config):
        super().__init__()
        self.network, self.simulator, self.seen = Mine(), nn.Simulator(config), []

    def training_step(self, drops, index):
        self.seen += drops["index"].tolist()
        return nn.utility_loss(self.simulator(drops, self.network(drops)))

    def validation_step(self, drops, index):
        result, label = (self.simulator(drops, each) for each in (self.network(drops), drops["power_mw"]))
        self.log("share", 1 - nn.shortfall_loss(result, label))

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters())


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed", "64-true"])
def test_ones_own_lightning_module_takes_the_data_module(precision):
    data, fitter = nn.DataModule(None, SETTINGS), trainer(max_epochs=2, precision=precision)
    fitter.fit(module := Learner(data.config), data)
    assert len(set(module.seen)) == 32 and 0.5 < fitter.callback_metrics["share"] < 1


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_control_module_takes_a_plain_loader(dataset, precision):
    loaders = [DataLoader(nn.DropDataset(dataset, split), 16) for split in ("train", "validation")]
    fitter = trainer(max_epochs=1, limit_train_batches=2, precision=precision, gradient_clip_val=1.0)
    fitter.fit(nn.ControlModule(nn.Graph(width=4, depth=1)), *loaders)
    assert 0.7 < fitter.callback_metrics["val/se_share"] < 1

    network, stream = Mine(), nn.RandomDrops("tasks/energy-v1")
    drops, simulator = stream.batch(range(8)), nn.Simulator(stream.config, turn_down=False)
    expected = nn.utility_loss(simulator(drops, network(drops))).item()
    fitter = trainer(max_epochs=1, limit_train_batches=1, precision=precision)
    fitter.fit(nn.ControlModule(network), DataLoader(stream, 8))
    assert fitter.callback_metrics["train/loss"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("how", [{}, {"num_workers": 2}, {"num_workers": 2, "persistent_workers": True}])
def test_each_epoch_of_a_stream_has_its_own_drops(how):
    stream = nn.RandomDrops(SMALL)

    class Counting(Learner):
        def on_train_epoch_start(self):
            stream.set_epoch(self.current_epoch)

    trainer(max_epochs=3, limit_train_batches=2).fit(module := Counting(SMALL), DataLoader(stream, 8, **how))
    assert len(set(module.seen)) == 48 and all(index % 10 < 8 for index in module.seen)


def test_control_module_sets_a_streams_epoch_itself():
    class Counting(Mine):
        seen = set()  # noqa: RUF012

        def forward(self, drops):
            self.seen.update(drops["index"].tolist())
            return super().forward(drops)

    trainer(max_epochs=3, limit_train_batches=2).fit(nn.ControlModule(Counting()), DataLoader(nn.RandomDrops(SMALL), 8))
    assert len(Counting.seen) == 48


@pytest.mark.slow
def test_the_ranks_of_ddp_get_different_drops(tmp_path):
    code = """
    import itertools, pathlib, torch
    from cfml import nn

    def work(rank):
        meeting = pathlib.Path("meeting").absolute().as_uri()
        torch.distributed.init_process_group("gloo", meeting, rank=rank, world_size=2)
        stream = nn.RandomDrops({"system": {"aps": 2, "users": 2}})
        for name, how in (("alone", {}), ("spawned", {"num_workers": 1, "multiprocessing_context": "spawn"})):
            batches = itertools.islice(torch.utils.data.DataLoader(stream, 50, **how), 3)
            torch.save(torch.cat([drops["index"] for drops in batches]), f"{name}-{rank}.pt")

    if __name__ == "__main__":
        torch.multiprocessing.spawn(work, nprocs=2)
    """
    finished = script(code, tmp_path)
    assert finished.returncode == 0, finished.stderr
    for name in ("alone", "spawned"):
        assert len(torch.cat([torch.load(tmp_path / f"{name}-{rank}.pt") for rank in (0, 1)]).unique()) == 300


class Normed(Plain):
    def __init__(self):
        super().__init__(0.1)
        self.norm, self.lazy = torch.nn.BatchNorm1d(4).eval(), torch.nn.LazyLinear(5)

    def forward(self, drops):
        return super().forward({**drops, "gains_db": self.lazy(self.norm(drops["gains_db"] + 110)) - 110})


def test_a_frozen_layer_stays_frozen(tmp_path):
    network = Normed()
    network(nn.RandomDrops(SMALL).batch([0]))
    cfml.train(None, tmp_path, SETTINGS, model=network)
    assert network.level != 0 and not network.norm.running_mean.any()


def test_control_module_says_when_the_data_has_another_objective():
    with pytest.warns(cfml.CfmlWarning, match="objective sum is trained, not max-min"):
        trainer(max_epochs=1).fit(nn.ControlModule(Mine(), {"objective": "max-min"}), nn.DataModule(None, SETTINGS))


@warned.of_training_range
@pytest.mark.parametrize(
    "name, network, sum_se", [("class", Mine, 12.79632), ("parallel", torch.nn.DataParallel(Mine()), 12.99776)]
)
def test_the_second_releases_runs_of_ones_own_network_open(tmp_path, name, network, sum_se):
    """It ignored train.width, and kept the wrapper in the names of the network and of its weights."""
    folder = shutil.copytree(FIXTURES / "run-2-own" / name, tmp_path / "run")
    model = cfml.train(None, folder, SETTINGS | {"train.width": 3}, network=network)
    assert cfml.allocate([[-100, -112], [-118, -104]], model=model).sum_se == pytest.approx(sum_se, abs=1e-4)
