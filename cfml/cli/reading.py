"""The options that say how a user's files are read, and the reading itself."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cfml
from cfml.cli.console import note
from cfml.support.errors import InputError

if TYPE_CHECKING:
    from cfml.io.formats.points import Points


@dataclass(frozen=True)
class Reading:
    unit: Annotated[str | None, typer.Option(help="The gains' unit: db, linear or loss-db.")] = None
    offset_db: Annotated[float | None, typer.Option(help="Added to the gains once they are in dB.")] = None
    axes: Annotated[
        str | None,
        typer.Option(help="The order of the axes, such as drops,aps,users; aps,y,x or aps,places for a radio map."),
    ] = None
    variable: Annotated[str | None, typer.Option(help="The variable, field or column that holds the gains.")] = None
    missing: Annotated[str, typer.Option(help="What an empty cell or NaN is: error or no-link.")] = "error"
    no_link: Annotated[float | None, typer.Option(help="The value that stands for no link, such as 0 or -999.")] = None
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet that holds the gains.")] = None
    header: Annotated[int | None, typer.Option(metavar="LINE", min=0, help="The header's line; 0 for none.")] = None
    columns: Annotated[
        str | None,
        typer.Option(metavar="ROLE=HEADING,…", help="Roles: ap, user, drop, gain, skip; for positions x, y, lat, lon."),
    ] = None


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Shows a command's last argument, `reading`, to Typer as one option for each of its fields."""
    *own, _ = inspect.signature(command).parameters.values()
    added = [each.replace(kind=each.KEYWORD_ONLY) for each in inspect.signature(Reading).parameters.values()]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        reading = Reading(**{each.name: arguments.pop(each.name) for each in fields(Reading)})
        command(**arguments, reading=reading)

    run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
    return run


def read_network(
    gains: Path | None, positions: Path | None, user_positions: Path | None, reading: Reading, extent: Any = None
) -> tuple[Any, Any, dict[str, Any]]:
    """What was read, the gains or the map in it, and the positions as keyword arguments. Says what it read."""
    from cfml.io.formats.roles import COORDINATES, chosen_roles
    from cfml.io.gains import is_map
    from cfml.io.positions import placed, zone_of

    read: Any
    chosen = chosen_roles(reading.columns)
    axes = {heading: role for heading, role in chosen.items() if role in COORDINATES}
    how = asdict(reading) | {"columns": {heading: role for heading, role in chosen.items() if heading not in axes}}
    aps, users = _points(positions, False, axes), _points(user_positions, True, axes)
    if aps and users and aps.degrees != users.degrees:
        raise InputError(f"only one of {aps.path} and {users.path} is in degrees; give both in the same coordinates")
    zone = zone_of(first) if (first := aps or users) else None
    if gains is not None and is_map(reading.axes):
        places = users and placed(users, None, True, zone)
        read, users = cfml.read_map(gains, positions=places, extent=extent, **how), None
    elif extent is not None:
        raise InputError("--extent goes with a radio map; pass --axes aps,y,x")
    else:
        read = gains and cfml.read_gains(gains, aps=aps.xy.shape[-2] if aps else None, **how)
    if read is not None:
        note(f"read {gains}: {read.describe()}")
    found = {
        "positions": aps and placed(aps, read, False, zone),
        "user_positions": users and placed(users, read, True, zone),
    }
    return read, read if read is None or isinstance(read, cfml.RadioMap) else read.db, found


def chosen_links(association: str | Path | None, read: Any, axes: str | None = None) -> Any:
    """A rule's name as it is, or the array in a file."""
    from cfml.catalogue.methods import RULES
    from cfml.io.powers import read_links, size_of

    if association is None or (
        isinstance(association, str) and (association in RULES or not Path(association).is_file())
    ):
        return association
    serves = read_links(association, "serves", read, size_of(read), axes=axes if isinstance(read, cfml.Gains) else None)
    return serves[0] if len(serves) == 1 else serves


def _points(path: Path | None, users: bool, axes: dict[str, Any]) -> "Points | None":
    """FILE, or FILE@NAME for a variable or a sheet."""
    from cfml.io.formats.points import read_points

    if path is None:
        return None
    name, _, variable = (path.name, "", "") if path.exists() else path.name.partition("@")
    return read_points(path.with_name(name) if variable else path, users, variable or None, axes)
