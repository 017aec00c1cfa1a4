"""Options that several commands share. Nothing heavy is imported here, so that `--help` stays quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

import cfml
from cfml.catalogue.methods import PILOT_RULES, POLICIES, RULES

ConfigOption = Annotated[
    str | None,
    typer.Option("--config", metavar="FILE", help="A YAML file of settings, or a name such as paper or large."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one setting, as in system.users=20. It may be repeated."),
]
SeedOption = Annotated[int | None, typer.Option(help="The seed of every random number.")]
PolicyOption = Annotated[
    str | None,
    typer.Option(
        help=f"What chooses the powers: {', '.join(POLICIES)}; or package.module:function. Default: waterfill."
    ),
]
AssociationOption = Annotated[
    str | None,
    typer.Option(help=f"Who serves whom: {', '.join(RULES)}; package.module:function; or a file of 0 and 1."),
]
ModelOption = Annotated[
    Path | None,
    typer.Option(help="The model for learned: a run's folder, a file, direct, local or exchange. Default: shipped."),
]
NetworkOption = Annotated[str | None, typer.Option(help="Your own neural network, as package.module:Class.")]
ObjectiveOption = Annotated[
    str | None, typer.Option(help="sum, fair, alpha-fair, max-min or energy; or package.module:function.")
]
PrecoderOption = Annotated[str | None, typer.Option(help="zf, mmse or mrt; or package.module:function.")]
PositionsOption = Annotated[Path | None, typer.Option(help="The APs' positions: FILE, or FILE@NAME for a variable.")]
UserPositionsOption = Annotated[
    Path | None, typer.Option(help="The positions of the users, or of a radio map's places.")
]
ClustersOption = Annotated[Path | None, typer.Option(help="A file with each AP's cluster.")]
PilotsOption = Annotated[
    Path | None,
    typer.Option(help=f"Who gets which pilot: {', '.join(PILOT_RULES)}; package.module:function; or a file."),
]
SeenGainsOption = Annotated[
    Path | None,
    typer.Option(help="A file of the rough gains that the controller sees. It is read as the true ones are."),
]
ExtentOption = Annotated[str | None, typer.Option(metavar="X0,X1,Y0,Y1", help="A grid's outer edges in metres.")]
UsersOption = Annotated[
    int | None, typer.Option(min=1, help="The users in each drop, if it is simulated or from a radio map.")
]
WorkersOption = Annotated[int, typer.Option(min=1, help="The number of processes to use.")]
DropsOption = Annotated[int | None, typer.Option(min=1, help="The number of drops.")]
FolderOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
PoliciesOption = Annotated[
    str | None,
    typer.Option(
        help="The entries to compare, between commas. Each is a policy, a model or a file of powers, as in "
        "waterfill,runs/a,theirs=powers.mat. Add +association or +association+pilots to give it its own."
    ),
]


def settings(
    config: str | None, assignments: list[str] | None, objective: str | None = None, precoder: str | None = None
) -> dict[str, Any]:
    """What the user set, by dotted key: the file, then each `--set`, then these flags."""
    from cfml.config.loading import parse_assignment, read_settings, with_own

    given = read_settings(config)
    for assignment in assignments or []:
        given |= parse_assignment(assignment)
    return read_settings(with_own(given, objective, precoder))


def edges(extent: str | None) -> Any:
    from cfml.config.yaml_text import parse_yaml

    return extent and parse_yaml(f"[{extent}]", "--extent")


def channel_model(source: Path | None) -> Any:
    """The function, if a source that is no file reads as package.module:function; or else None."""
    from cfml.support.plugins import is_reference, load_plugin

    is_function = source is not None and is_reference(str(source)) and not source.exists()
    return load_plugin(str(source)) if is_function else None


def chosen_model(model: Path | None, network: str | None) -> Any:
    """`shipped` stays a name, since the objective decides which file that is."""
    return model and ("shipped" if str(model) == "shipped" else cfml.load_model(model, network))
