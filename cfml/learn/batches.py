"""Batches from datasets, read and prepared as they are needed, so that memory does not grow with the data."""

from collections.abc import Sequence

import lightning
import numpy as np
import torch
from torch.utils.data import DataLoader, DistributedSampler

from cfml.config import Config
from cfml.data.dataset import Dataset
from cfml.errors import InputError
from cfml.learn.inputs import association_inputs, eta_per_power, power_inputs, stack
from cfml.learn.model import mean_best_snr_db
from cfml.power.objective import goal_of, open_goal, utility_nats
from cfml.power.solution import STATUSES
from cfml.statistics.choose import policy_statistics
from cfml.system.network import build_network
from cfml.system.precoders import eta_unit
from cfml.system.splits import Split, split_indices, split_size

Batch = dict[str, torch.Tensor]

_USUAL_LINKS = 150


def teaches_association(dataset: Dataset) -> bool:
    return dataset.manifest.association in ("search", "exhaustive")


class Batches(torch.utils.data.Dataset[Batch]):
    """Item i is a whole batch: consecutive members of one dataset's split, which are independent drops anyway."""

    def __init__(
        self, datasets: Sequence[Dataset], split: Split, config: Config, parts: Sequence[str], room: float
    ) -> None:
        self.datasets, self.split, self.parts, self.room = datasets, split, parts, room
        links = np.array([dataset.config.system.aps * dataset.config.system.users for dataset in datasets])
        self.sizes = np.clip(config.train.batch_size * _USUAL_LINKS // links, 1, config.train.batch_size)
        self.members = np.array([split_size(split, len(dataset)) for dataset in datasets])
        self.first = np.cumsum([0, *-(-self.members // self.sizes)])
        self.cache: dict[int, Batch] = {}

    def __len__(self) -> int:
        return int(self.first[-1])

    def __getitem__(self, index: int) -> Batch:
        if index in self.cache:
            return self.cache[index]
        source = int(np.searchsorted(self.first, index, "right")) - 1
        start = (index - self.first[source]) * self.sizes[source]
        indices = split_indices(self.split, start, min(start + self.sizes[source], self.members[source]))
        batch = {name: torch.from_numpy(value) for name, value in self._prepare(self.datasets[source], indices).items()}
        if self.room > 0:
            self.cache[index] = batch
            self.room -= sum(value.nbytes for value in batch.values())
        return batch

    def _prepare(self, dataset: Dataset, indices: np.ndarray) -> dict[str, np.ndarray]:
        config, samples, prepared = dataset.config, dataset.read(indices), []
        for row, drop in enumerate(dataset.drops(samples)):
            network, serves = build_network(drop, config.system), samples["serves"][row]
            inputs: dict[str, np.ndarray] = {}
            labels = {"snr_db": np.array([mean_best_snr_db(network.gains)])}
            if "power" in self.parts:
                statistics, eta = (
                    policy_statistics(network, serves, config),
                    samples["eta"][row] / eta_unit(config.system),
                )
                inputs |= power_inputs(statistics, open_goal(config).weights)
                unit = eta_per_power(statistics)
                labels["power"] = np.divide(eta.T, unit, out=np.zeros_like(unit), where=unit > 0)
                solved = STATUSES[samples["status"][row]] != "failed"
                labels["usable"] = np.array(
                    [solved and utility_nats(goal_of(statistics, config), statistics.sinr(eta)) > 0]
                )
            if "association" in self.parts and teaches_association(dataset):
                inputs |= association_inputs(network)
                labels["serves"] = serves
            prepared.append(inputs | {name: value[None].astype(np.float32) for name, value in labels.items()})
        return stack(prepared)


class DataModule(lightning.LightningDataModule):
    """Serves the training and validation splits. The test split is left for `evaluate`."""

    def __init__(self, datasets: Sequence[Dataset], config: Config, parts: Sequence[str]) -> None:
        super().__init__()
        self.seed, room = config.seed, config.train.cache_mb * 1e6
        self.training = Batches(datasets, "train", config, parts, 0.85 * room)
        self.validation = Batches(datasets, "validation", config, parts, 0.15 * room)
        if len(self.validation) == 0:
            raise InputError("training needs a dataset of at least 10 drops, so that one is left for validation")

    def train_dataloader(self) -> DataLoader[Batch]:
        """Built anew for each epoch. Its order depends on the seed and the epoch alone, so a resumed run repeats it."""
        assert self.trainer is not None
        world, rank = self.trainer.world_size, self.trainer.global_rank
        sampler: DistributedSampler[int] = DistributedSampler(self.training, world, rank, seed=self.seed % 2**32)
        sampler.set_epoch(self.trainer.current_epoch)
        return DataLoader(self.training, batch_size=None, sampler=sampler)

    def val_dataloader(self) -> DataLoader[Batch]:
        """Every process validates on all of it: sharing it out would pad it."""
        return DataLoader(self.validation, batch_size=None)
