"""A dataset's manifest: what it is meant to hold and, once it is whole, what it holds."""

import json
from pathlib import Path

from pydantic import BaseModel, PositiveInt, ValidationError
from typing_extensions import TypedDict  # the one that Pydantic takes before Python 3.12

from cfml.config import Config
from cfml.support.errors import InputError
from cfml.support.files import write_json

FORMAT_VERSION = 2
NAME = "manifest.json"


class Verification(TypedDict, total=False):
    policy: str
    indices: list[int]
    mean_share: float
    worst_share: float
    skipped: str


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    cfml_version: str
    """The version that began the dataset."""
    config: Config
    seed: int
    policy: str
    """A label only: a plug-in named here is never imported."""
    association: str
    inputs: dict[str, str] = {}
    """Hashes of the gains, the map, the positions and the model that the samples came from, if any."""
    map_shape: tuple[int, ...] | None = None
    """The shape of the radio map that `places` point into."""
    drops: PositiveInt
    shard_drops: PositiveInt
    digest: str | None = None
    """Set last, and only when every shard is there."""
    checksums: list[str] = []
    labelled_by: dict[str, list[int]] = {}
    """The shards that each version of cfml labelled."""
    statuses: dict[str, int] = {}
    mean_sum_se: float | None = None
    verification: Verification | None = None

    @property
    def has_own_pilots(self) -> bool:
        """Whether they came from elsewhere than `system.pilot_assignment`."""
        return bool(self.inputs.keys() & {"pilot", "pilots"})

    @property
    def shard_count(self) -> int:
        return -(-self.drops // self.shard_drops)

    def samples_of(self, shard: int) -> range:
        return range(shard * self.shard_drops, min((shard + 1) * self.shard_drops, self.drops))

    def write(self, folder: Path) -> None:
        write_json(folder / NAME, self.model_dump(mode="json"))


def is_dataset(path: Path) -> bool:
    return (path / NAME).is_file()


def read_manifest(folder: Path) -> Manifest:
    if not is_dataset(folder):
        raise InputError(f"{folder} is not a dataset: it has no {NAME}; make one with cfml generate")
    try:
        content = json.loads((folder / NAME).read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has dataset format {content['format_version']}, and this cfml reads up to "
                f"{FORMAT_VERSION}; upgrade cfml"
            )
        manifest = Manifest.model_validate(content)
        if manifest.digest is not None and len(manifest.checksums) != manifest.shard_count:
            raise KeyError("checksums")
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{folder / NAME} is damaged or is not cfml's; generate into a new folder") from None
    return manifest
