"""Options that several commands share. Nothing heavy is imported here, so that `--help` stays quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

import cfml
from cfml.cli.console import note
from cfml.errors import InputError

ConfigOption = Annotated[str | None, typer.Option("--config", metavar="FILE", help="A YAML file, or a named system.")]
SetOption = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting.")]
SeedOption = Annotated[int | None, typer.Option(help="Fixes every random number.")]
PolicyOption = Annotated[str | None, typer.Option(help="A power policy, or package.module:function.")]
AssociationOption = Annotated[str | None, typer.Option(help="A rule, package.module:function, or a file of 0 and 1.")]
ModelOption = Annotated[Path | None, typer.Option(help="A run folder or a model file. Default: the shipped model.")]
NetworkOption = Annotated[str | None, typer.Option(help="Your own network, as package.module:Class.")]
PositionsOption = Annotated[Path | None, typer.Option(help="The APs' positions in metres.")]
UserPositionsOption = Annotated[Path | None, typer.Option(help="The users' positions in metres, or a map's places'.")]
UsersOption = Annotated[int | None, typer.Option(min=1, help="The users in each drop from a radio map.")]
WorkersOption = Annotated[int, typer.Option(min=1, help="Local processes, on Dask.")]
DropsOption = Annotated[int | None, typer.Option(min=1, help="The number of drops.")]
FolderOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
PoliciesOption = Annotated[
    str,
    typer.Option(help="Policies, models and files of powers, each perhaps as name=entry+association, between commas."),
]
UnitOption = Annotated[str | None, typer.Option(help="The gains' unit: db, linear or loss-db.")]
OffsetOption = Annotated[float, typer.Option(help="Added to the gains once they are in dB.")]
AxesOption = Annotated[
    str | None,
    typer.Option(help="The order of the axes, such as drops,aps,users; aps,y,x or aps,places for a radio map."),
]
VariableOption = Annotated[str | None, typer.Option(help="The variable, dataset or sheet that holds the gains.")]
MissingOption = Annotated[str, typer.Option(help="What an empty cell or NaN is: error or no-link.")]


def settings(config: str | None, assignments: list[str] | None) -> dict[str, Any]:
    """What the user set, by dotted key: the file, then each `--set`."""
    from cfml.config.loading import parse_assignment, read_settings

    given = read_settings(config)
    for assignment in assignments or []:
        given |= parse_assignment(assignment)
    return given


def read_network(
    gains: Path | None, positions: Path | None, user_positions: Path | None, extent: Any = None, **how: Any
) -> tuple[Any, Any, dict[str, Any]]:
    """What was read, the gains or the map in it, and the positions as keyword arguments. Says what it read."""
    from cfml.io.gains import is_map

    read: Any = None
    if gains is not None and is_map(how["axes"]):
        places = None if user_positions is None else cfml.read_positions(user_positions, users=True)
        read, user_positions = cfml.read_map(gains, positions=places, extent=extent, **how), None
    elif extent is not None:
        raise InputError("--extent goes with a radio map; pass --axes aps,y,x")
    elif gains is not None:
        read = cfml.read_gains(gains, **how)
    if read is not None:
        note(f"read {gains}: {read.describe()}")
    placed = {
        "positions": None if positions is None else cfml.read_positions(positions, read),
        "user_positions": None if user_positions is None else cfml.read_positions(user_positions, read, users=True),
    }
    return read, read if read is None or isinstance(read, cfml.RadioMap) else read.db, placed


def chosen_links(association: str | Path | None, read: Any, axes: str | None = None) -> Any:
    """A rule's name as it is, or the array in a file."""
    from cfml.io.powers import read_links, size_of
    from cfml.pipeline import ASSOCIATIONS

    if association is None or (
        isinstance(association, str) and (association in ASSOCIATIONS or not Path(association).is_file())
    ):
        return association
    serves = read_links(association, "serves", read, size_of(read), axes=axes if isinstance(read, cfml.Gains) else None)
    return serves[0] if len(serves) == 1 else serves


def chosen_model(model: Path | None, network: str | None) -> Any:
    return None if model is None else cfml.load_model(model, network)
