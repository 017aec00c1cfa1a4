"""Batches for training, read or drawn as they are needed, so that memory does not grow with the data."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.utils.data import DataLoader, DistributedSampler, get_worker_info

from cfml.api.inputs import gathered, is_file
from cfml.config import Config, ConfigSource, differences, load_config, read_settings
from cfml.io.tables import file_of
from cfml.nn.data import batch
from cfml.nn.data.datasets import DropDataset, RandomDrops
from cfml.nn.physics.simulator import Simulator
from cfml.pipeline.channel_model import Channel
from cfml.pipeline.pipeline import Pipeline, check_functions
from cfml.pipeline.scenario import Scenario
from cfml.support.arrays import Bools, Ints
from cfml.support.errors import InputError
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap
from cfml.system.splits import Split
from cfml.training.parts import searched, useful

DataSource = str | Path | Sequence[str | Path] | RadioMap | Channels | Channel | None

_USUAL_LINKS = 150
_MOST_VALIDATION = 500
_LABELS = ("power_mw", "se", "usable")
_SEARCHED = {"association": "links were searched", "pilots": "pilots were searched"}
_REFERENCE = "labels are a reference"
_FREE_SETTINGS = ("train.", "logging.", "seed", "generate.", "audit.", "policy", "association")


class Lesson(dict[str, Tensor]):
    """One batch: prepared drops with their labels, as a plain dict of tensors."""

    @property
    def drops(self) -> dict[str, Tensor]:
        about_labels = *_LABELS, *_SEARCHED.values(), _REFERENCE
        return {name: value for name, value in self.items() if name not in about_labels}

    @property
    def labels(self) -> dict[str, Tensor]:
        return {name: self[name] for name in _LABELS if name in self}

    @property
    def config(self) -> Config:
        """Its system and objective. Of a researcher's functions it has only the names."""
        systems = batch.systems_of(self)
        return systems[0] if systems else Config()

    @property
    def has_labels(self) -> bool:
        """To learn from. A stream's validation batches have theirs only to report against."""
        return "power_mw" in self and _REFERENCE not in self

    @property
    def searched(self) -> list[str]:
        return [part for part, flag in _SEARCHED.items() if flag in self]


class Lessons(torch.utils.data.Dataset[Lesson]):
    """Item i is a whole batch: consecutive members of one source, which are independent drops anyway. So its
    statistics can be kept for the next epoch. A stream's items go on past the first epoch's."""

    def __init__(self, sources: Sequence[DropDataset | RandomDrops], split: Split, config: Config, room: float) -> None:
        train, self.sources, self.room = config.train, sources, room
        links = np.array([source.config.system.aps * source.config.system.users for source in sources])
        self.sizes = np.clip(train.batch_size * _USUAL_LINKS // links, 1, train.batch_size)
        drawn = train.epoch_drops if split == "train" else min(-(-train.epoch_drops // 10), _MOST_VALIDATION)
        self.members = np.array([len(source) if isinstance(source, DropDataset) else drawn for source in sources])
        self.first = np.cumsum([0, *-(-self.members // self.sizes)])
        self.endless = split == "train" and isinstance(sources[0], RandomDrops)
        self.loss_is_set = "loss" in train.model_fields_set
        self.for_beams, self.draws = config.system.beams is not None, train.draws
        """Beams need no statistics and no labels."""
        self.cache: dict[int, Lesson] = {}

    def __len__(self) -> int:
        return int(self.first[-1])

    def __getstate__(self) -> bytes:
        """For a loader's worker that is not forked. A user's functions travel by value, as they do to Dask's."""
        import cloudpickle

        return cloudpickle.dumps(vars(self) | {"cache": {}})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __getitem__(self, index: int) -> Lesson:
        if index in self.cache:
            return self.cache[index]
        epoch, place = divmod(index, len(self))
        which = int(np.searchsorted(self.first, place, "right")) - 1
        source, size, members = self.sources[which], self.sizes[which], self.members[which]
        start = (place - self.first[which]) * size
        numbers = range(epoch * members + start, epoch * members + min(start + size, members))
        if self.for_beams:
            drops = source.batch(numbers, self.draws) if isinstance(source, RandomDrops) else source.batch(numbers)
            return Lesson(batch.prepared(Lesson(drops).drops, source.config, None))
        drops = source.batch(numbers)
        if isinstance(source, RandomDrops) and not self.endless:
            drops |= _optimum(source, numbers, drops["pilot"].numpy(), drops["serves"].numpy())
            drops |= {_REFERENCE: batch.flag(drops)}
        elif batch.TRUE + "gains_db" in drops and "power_mw" in drops and not self.loss_is_set:
            drops[_REFERENCE] = batch.flag(drops)  # an optimum for the seen gains is a poor teacher
        drops |= {_SEARCHED[part]: batch.flag(drops) for part in searched(source)}
        with torch.no_grad():
            lesson = Lesson(Simulator(source.config).prepare(drops))
        if self.room > 0 and not self.endless and get_worker_info() is None:  # workers would each keep a copy
            self.cache[index] = lesson
            self.room -= sum(value.untyped_storage().nbytes() for value in lesson.values())
        return lesson


class _Order(DistributedSampler[int]):
    """It depends on the seed and the epoch alone, so a resumed run repeats it."""

    def __init__(self, lessons: Lessons, trainer: lightning.Trainer, seed: int) -> None:
        super().__init__(lessons, trainer.world_size, trainer.global_rank, seed=seed % 2**32)
        self.trainer, self.stride = trainer, len(lessons) * lessons.endless

    def __iter__(self) -> Iterator[int]:
        self.set_epoch(self.trainer.current_epoch)  # Lightning sets it too, but after a resume, too late
        yield from (self.epoch * self.stride + index for index in super().__iter__())


class DataModule(lightning.LightningDataModule):
    """The training and validation splits, for `ControlModule` or a LightningModule of your own. A batch is a dict of
    prepared drops, with `DropDataset`'s labels where there are any. The test split is left for `evaluate`.

    Args:
        data: A dataset's folder or several; or, with no labels, a `RadioMap`, your `Channels` or their file, your
            channel model as for `RandomDrops`, or None for endless simulated drops.
        config: The settings, as for `cfml.load_config`. A dataset fixes its own system and objective.
        positions: The APs' positions in metres, APs × 2, where there is no dataset.
        seen_gains_db: What the controller takes the radio map for.

    Attributes:
        config: The settings, fitted to the data.

    Examples:
        >>> nn.DataModule(None, {"system.users": 6}).config.system.users
        6
    """

    def __init__(
        self,
        data: DataSource = None,
        config: ConfigSource = None,
        *,
        positions: ArrayLike | None = None,
        seen_gains_db: ArrayLike | RadioMap | None = None,
    ) -> None:
        super().__init__()
        splits: tuple[Split, Split] = ("train", "validation")
        sources: list[Sequence[DropDataset | RandomDrops]]
        if is_file(data) and file_of(data).is_file():
            data = gathered(Scenario(data), config).scenario.gains
            if not isinstance(data, Channels):
                raise InputError(
                    "that file is not a dataset, nor does it hold channels; label gains with cfml generate"
                )
        if data is None or isinstance(data, RadioMap | Channels) or callable(data):
            radio_map, channel = (data, None) if isinstance(data, RadioMap) else (None, data)
            beside: dict[str, Any] = {"gains": channel, "positions": positions, "seen_gains_db": seen_gains_db}
            sources = [[RandomDrops(config, radio_map, split=split, **beside)] for split in splits]
            self.config = sources[0][0].config
        else:
            paths = [data] if isinstance(data, str | Path) else list(data)
            if not paths or positions is not None or seen_gains_db is not None:
                raise InputError("name at least one dataset, and no positions or seen gains: a dataset holds its own")
            sources = [[DropDataset(path, split) for path in paths] for split in splits]
            self.config = _settings(paths, [source.config for source in sources[0]], config)
            for source in (*sources[0], *sources[1]):
                source.config = with_functions(source.config, self.config)
            sources = [useful(each, self.config.train.parts) for each in sources]
        for source in sources[0]:
            check_functions(source.config)
        room = self.config.train.cache_mb * 1e6
        self.training = Lessons(sources[0], "train", self.config, 0.85 * room)
        self.validation = Lessons(sources[1], "validation", self.config, 0.15 * room)
        if len(self.validation) == 0:
            raise InputError("training needs a dataset of at least 10 drops, so that one is left for validation")

    def train_dataloader(self) -> DataLoader[Lesson]:
        """Whole batches, in a new order in each epoch."""
        order = None if self.trainer is None else _Order(self.training, self.trainer, self.config.seed)
        count = self.config.train.workers
        workers: dict[str, Any] = {"num_workers": count, "persistent_workers": count > 0}
        return DataLoader(self.training, batch_size=None, sampler=order, collate_fn=_as_it_is, **workers)

    def val_dataloader(self) -> DataLoader[Lesson]:
        """Every process validates on all of it: sharing it out would pad it."""
        return DataLoader(self.validation, batch_size=None, collate_fn=_as_it_is)


def _as_it_is(lesson: Any) -> Any:
    return lesson


def _optimum(source: RandomDrops, numbers: range, pilots: Ints, links: Bools) -> dict[str, Tensor]:
    """On the true gains, with these pilots and links."""
    drops = source._drops(numbers)
    fixed = [replace(drop, pilot=pilot) for drop, pilot in zip(drops, pilots, strict=True)]
    pipeline = Pipeline.named(source.config, source.config.criterion.optimiser, informed=True)
    problems = pipeline.prepare_all(fixed, list(links))
    power_mw = np.array(
        [result.power_mw for result in pipeline.allocate_all(problems, [*map(pipeline.measure, problems)])]
    )
    return {
        "power_mw": torch.from_numpy(power_mw).to(source.dtype),
        "usable": torch.ones(len(numbers), dtype=torch.bool),
    }


def with_functions(stored: Config, settings: Config) -> Config:
    """A dataset records only the names of a researcher's functions, and the settings bring them."""
    precoder = (
        settings.system.precoder if settings.system.precoder == stored.system.precoder else stored.system.precoder
    )
    objective = settings.objective if settings.objective == stored.objective else stored.objective
    return load_config(stored, {"objective": objective, "system.precoder": precoder})


def _settings(paths: Sequence[str | Path], stored: Sequence[Config], config: ConfigSource) -> Config:
    """The system and the objective are the data's; the user sets only how to train."""
    own = {key: value for key, value in read_settings(stored[0]).items() if (key, value) != ("train.loss", "blend")}
    settings = load_config(own, read_settings(config))  # a dataset records the default loss as if it were set
    for change in differences(stored[0], settings):
        if not change.startswith(_FREE_SETTINGS):
            raise InputError(f"the dataset's {change}; generate a dataset with the setting that you want")
    for path, other in zip(paths, stored, strict=True):
        if other.objective != settings.objective and settings.train.parts != "pilots":
            raise InputError(f"{path} is for {other.objective}, not {settings.objective}; use one objective")
    return settings
