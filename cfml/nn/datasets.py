"""Drops for PyTorch's DataLoader."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from cfml.config import ConfigSource
from cfml.data.dataset import open_dataset
from cfml.pipeline.channel import Channel
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.sources import open_source
from cfml.power.solution import STATUSES
from cfml.support.arrays import Bools
from cfml.support.errors import InputError
from cfml.system.network import Network, build_network
from cfml.system.radio_map import RadioMap
from cfml.system.splits import Split, split_members

_GIVEN = ("gains_db", "cluster", "pilot", "serves", "index")
_POSITIONS = ("ap_positions", "user_positions")
_CHUNK = 64


class DropDataset(torch.utils.data.Dataset[dict[str, Tensor]]):
    """One split of a dataset from `cfml generate`, read from disk as it is needed.

    An item is a dict of tensors: `gains_db` (β in dB, APs × users), `cluster` (APs), `pilot` (users), `serves` (APs ×
    users, bool) and `index`; and the labels `power_mw` (APs × users), `se` (users, bit/s/Hz) and `usable` (false where
    the solver failed). Under correlated fading it has `ap_positions` and `user_positions` too.

    Args:
        path: The dataset's folder.
        split: `train`, `validation` or `test`.
        dtype: Of the real tensors.

    Attributes:
        config: The dataset's configuration, for `Simulator`.

    Examples:
        >>> data = nn.DropDataset(cfml.generate("data", {"generate.verify": 0}, drops=50))
        >>> next(iter(torch.utils.data.DataLoader(data, batch_size=8, shuffle=True)))["power_mw"].shape
        torch.Size([8, 10, 15])
    """

    def __init__(self, path: str | Path, split: Split = "train", *, dtype: torch.dtype = torch.float32) -> None:
        self.dataset, self.dtype = open_dataset(path).split(split), dtype
        self.config = self.dataset.config

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        return _items(self.batch([number]))[0]

    def __getitems__(self, numbers: Sequence[int]) -> list[dict[str, Tensor]]:
        return _items(self.batch(numbers))

    def batch(self, numbers: Sequence[int]) -> dict[str, Tensor]:
        """These items, collated."""
        wanted = (*_GIVEN, "power_mw", "se", "status", *(() if self.config.system.fading == "iid" else _POSITIONS))
        samples = self.dataset.select(numbers, wanted)
        samples["usable"] = samples.pop("status") != STATUSES.index("failed")
        return _tensors(samples, self.dtype)


class RandomDrops(torch.utils.data.IterableDataset[dict[str, Tensor]]):
    """An endless stream of `DropDataset`'s items without their labels, and never a test drop.

    The setting `seed` fixes it, so each new iterator starts with the same drops; a DataLoader's workers share it out.

    Args:
        config: The system and its association rule, as for `cfml.load_config`.
        radio_map: Draw the users from this map's places for the split, instead of simulating.
        gains: Your channel model instead: `function(rng)` gives one drop's `gains_db`, or a `Drop`.
        positions: The APs' positions in metres, APs × 2.
        split: `train` or `validation`.
        dtype: Of the real tensors.

    Attributes:
        config: The configuration, fitted to the map and the positions.

    Examples:
        >>> next(iter(torch.utils.data.DataLoader(nn.RandomDrops({"system.users": 6}), batch_size=8)))["serves"].shape
        torch.Size([8, 10, 6])
    """

    def __init__(
        self,
        config: ConfigSource = None,
        radio_map: RadioMap | None = None,
        *,
        gains: Channel | None = None,
        positions: ArrayLike | None = None,
        split: Split = "train",
        dtype: torch.dtype = torch.float32,
    ) -> None:
        if split not in ("train", "validation") or not isinstance(radio_map, RadioMap | None):
            raise InputError("RandomDrops takes a RadioMap or none, and the split train or validation")
        if gains is not None and (radio_map is not None or not callable(gains)):
            raise InputError("RandomDrops takes a radio map, or as gains a function of a NumPy generator")
        self.source = open_source(radio_map if gains is None else gains, config, positions=positions, hold_out=True)
        self.config, self.split, self.dtype = self.source.config, split, dtype
        if self.config.association == "learned":
            raise InputError(
                "RandomDrops takes its links from a rule; set association to strongest, best-count or search"
            )
        self._pipeline = Pipeline(self.config, "epa")

    def __iter__(self) -> Iterator[dict[str, Tensor]]:
        worker = torch.utils.data.get_worker_info()
        first, step = (worker.id, worker.num_workers) if worker else (0, 1)
        for chunk in count(first, step):
            yield from _items(self.batch(range(chunk * _CHUNK, (chunk + 1) * _CHUNK)))

    def batch(self, numbers: Sequence[int]) -> dict[str, Tensor]:
        """These items of the stream, collated."""
        drops = self.source.take(split_members(self.split, np.asarray(numbers)).tolist())
        networks = [build_network(drop, self.config.system) for drop in drops]
        return as_batch([item_of(network, self._pipeline.associate(network)) for network in networks], self.dtype)


def item_of(network: Network, serves: Bools) -> dict[str, np.ndarray]:
    drop = network.drop
    item = dict(zip(_GIVEN, (drop.gains_db, drop.cluster, network.pilot, serves, np.array(drop.index)), strict=True))
    placed = () if network.system.fading == "iid" else _POSITIONS
    return item | {name: getattr(drop, name) for name in placed if getattr(drop, name) is not None}


def as_batch(items: Sequence[Mapping[str, np.ndarray]], dtype: torch.dtype) -> dict[str, Tensor]:
    return _tensors({name: np.array([item[name] for item in items]) for name in items[0]}, dtype)


def _tensors(arrays: Mapping[str, np.ndarray], dtype: torch.dtype) -> dict[str, Tensor]:
    kinds = {"f": dtype, "i": torch.int64, "b": torch.bool}
    return {name: torch.from_numpy(array).to(kinds[array.dtype.kind]) for name, array in arrays.items()}


def _items(batch: Mapping[str, Tensor]) -> list[dict[str, Tensor]]:
    return [
        dict(zip(batch, row, strict=True)) for row in zip(*(value.unbind() for value in batch.values()), strict=True)
    ]
