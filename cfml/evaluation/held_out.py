"""The drops that a comparison runs on, which no model has been trained on."""

from collections.abc import Mapping
from typing import NamedTuple

from cfml.api.controller import RuleSource
from cfml.catalogue.methods import RULES
from cfml.config import Config, differences, load_config
from cfml.data.dataset import Dataset, drops_of
from cfml.pipeline.per_drop import Span
from cfml.pipeline.sources import Drops, Source
from cfml.support.errors import InputError
from cfml.system.own_channels import Channels
from cfml.system.splits import split_indices

_FREE_WITH_A_DATASET = ("policy", "association", "statistics.", "audit.", "power.", "generate.", "train.", "logging.")


class HeldOut(NamedTuple):
    drops: Drops
    span: Span
    origin: str
    association: RuleSource | None = None
    """The links to use unless others are named, where no setting can name them."""
    pilots: RuleSource | None = None
    """Likewise."""
    has_stored_pilots: bool = False
    """Whether the drops carry a rule's pilots, which a network is free to replace."""
    channels: Channels | None = None
    """The researcher's own, if the drops are those."""
    is_simulated: bool = False


def held_out_drops(config: Config, count: int) -> Drops:
    """Simulated drops that no dataset of any seed offers for training or validation."""
    return Drops(config, split_indices("test", 0, count).tolist())


def of_dataset(dataset: Dataset, given: Mapping[str, object], most: int, has_model: bool) -> HeldOut:
    """Links that a network chose are taken as they are stored, unless a model is named to choose them."""
    built_in = dataset.manifest.association in RULES and (dataset.manifest.association != "learned" or has_model)
    settings = load_config(dataset.config, {"association": dataset.manifest.association} if built_in else {}, given)
    for change in differences(dataset.config, settings):
        if not change.startswith(_FREE_WITH_A_DATASET):
            raise InputError(
                f"the dataset's {change}; leave the dataset out to evaluate on fresh drops, "
                "or give an entry settings of its own"
            )
    if len(dataset.test) == 0:
        raise InputError(f"{dataset.path} has no test split, which is every tenth drop; generate at least 10")
    samples = dataset.test.read(range(min(most, len(dataset.test))))
    drops = drops_of(samples, settings)
    span, origin = (
        Span(drops.indices, dataset.manifest.drops, len(dataset.test)),
        f"test drops from the folder {dataset.path.absolute().name}",
    )
    links = None if built_in or "association" in given else samples["serves"]
    is_simulated = not dataset.manifest.inputs.keys() & {"gains", "map", "channel"}
    return HeldOut(drops, span, origin, links, None, not dataset.manifest.has_own_pilots, is_simulated=is_simulated)


def of_source(source: Source, most: int, channels: Channels | None = None) -> HeldOut:
    if source.size is not None:
        indices = range(min(most, source.size))
        origin = "drops of your channels" if "channels" in source.by_drop else "drops of your gains"
        return HeldOut(source.take(indices), Span(indices, source.size, source.size), origin, channels=channels)
    drops = source.take(split_indices("test", 0, most).tolist())
    origin = "drops on the map's test places" if source.radio_map else "simulated test drops"
    is_simulated = source.radio_map is None and source.channel is None
    return HeldOut(drops, Span(drops.indices), origin, pilots=source.loose_pilots, is_simulated=is_simulated)
