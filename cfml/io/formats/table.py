"""What every reader of links gives, and what a user can tell it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cfml.io.formats.roles import Role
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import InputError

AXES = ("drops", "aps", "users")


class Table(NamedTuple):
    values: Floats
    """APs × users or drops × APs × users, unless `axes` says otherwise."""
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    axes: tuple[str, ...] | None = None
    """The order of the axes, if the file itself shows it."""
    absent: Bools | None = None
    """The pairs that a long table leaves out."""
    lines: list[int] | None = None
    """The line of each row, through all the drops."""
    unit: str | None = None
    """The unit that the file states."""
    sizes: Mapping[str, int] = {}
    """The length of an axis, where other variables in the file show it."""
    names: Mapping[str, list[str]] = {}
    """The names along an axis, likewise."""
    matlab: bool = False


@dataclass(frozen=True)
class Request:
    what: str = "gains"
    """gains, power_mw or serves, which settles the choice among several variables or columns."""
    variable: str | None = None
    sheet: str | None = None
    header: int | None = None
    roles: Mapping[str, Role] = field(default_factory=dict)
    axes: tuple[str, ...] | None = None
    no_link: float | None = None

    @property
    def remedy(self) -> str:
        """For a file with several candidates."""
        if self.what == "serves":
            return "call it serves"
        flag = "--variable" if self.what == "gains" else "--power-variable, or as FILE@NAME"
        return f"pick the {self.what} with {flag}"


def one_unit(path: Path, units: Iterable[str | None]) -> str | None:
    stated = sorted({unit for unit in units if unit})
    stated = [unit for unit in stated if unit != "db" or not {"loss-db", "snr"} & {*stated}]
    if len(stated) > 1:
        raise InputError(f"{path} mixes the units {' and '.join(stated)}; use one, or --columns skip=HEADING")
    return stated[0] if stated else None
