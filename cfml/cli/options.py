"""Options that several commands share. Nothing heavy is imported here, so that `--help` stays quick."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import cfml
from cfml.catalogue.methods import PILOT_RULES, POLICIES, RULES

Command = Callable[..., None]
OWN_FUNCTIONS = ("objective", "precoder")

PolicyOption = Annotated[
    str | None,
    typer.Option(
        help=f"What chooses the powers: {', '.join(POLICIES)}; package.module:function; a model; or a file of powers. "
        "Default: waterfill."
    ),
]
AssociationOption = Annotated[
    str | None,
    typer.Option(help=f"Who serves whom: {', '.join(RULES)}; package.module:function; a model; or a file of 0 and 1."),
]
NetworkOption = Annotated[str | None, typer.Option(help="Your own neural network, as package.module:Class.")]
ExtentOption = Annotated[str | None, typer.Option(metavar="X0,X1,Y0,Y1", help="A grid's outer edges in metres.")]
WorkersOption = Annotated[int, typer.Option(min=1, help="The number of processes to use.")]
DropsOption = Annotated[int | None, typer.Option(min=1, help="The number of drops.")]
FolderOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
PoliciesOption = Annotated[
    str | None,
    typer.Option(
        help="The entries to compare, between commas. Each is a policy, a model or a file of powers, as in "
        "waterfill,runs/a,theirs=powers.mat. Add +association or +association+pilots to give it its own. "
        "Or a YAML file of entries, which may have settings of their own."
    ),
]


@dataclass(frozen=True)
class Settings:
    objective: Annotated[
        str | None, typer.Option(help="sum, fair, alpha-fair, max-min or energy; or package.module:function.")
    ] = None
    precoder: Annotated[
        str | None,
        typer.Option(
            help="zf, mmse, mrt, lp-mmse, l-mmse, partial-zf, p-rzf, p-mmse or c-mmse; or package.module:function."
        ),
    ] = None
    config: Annotated[
        str | None,
        typer.Option("--config", metavar="FILE", help="A YAML file of settings, or a name such as paper or large."),
    ] = None
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in system.users=20. It may be repeated."),
    ] = None

    def given(self) -> dict[str, Any]:
        """What the user set, by dotted key: the file, then each `--set`, then the two flags."""
        from cfml.config.loading import parse_assignment, read_settings, with_own

        given = read_settings(self.config)
        for assignment in self.assignments or []:
            given |= parse_assignment(assignment)
        return read_settings(with_own(given, self.objective, self.precoder))


@dataclass(frozen=True)
class Models:
    model: Annotated[
        Path | None,
        typer.Option(
            help="The model for learned: a run's folder, a file, direct, local or exchange. Default: shipped."
        ),
    ] = None
    network: NetworkOption = None

    def chosen(self) -> Any:
        """`shipped` stays a name, since the objective decides which file that is."""
        return self.model and ("shipped" if str(self.model) == "shipped" else cfml.load_model(self.model, self.network))

    def arguments(self) -> dict[str, Any]:
        return {"model": self.chosen(), "network": self.network}


@dataclass(frozen=True)
class ScenarioOptions:
    """In the order of a `Scenario`'s fields."""

    positions: Annotated[Path | None, typer.Option(help="The APs' positions: FILE, or FILE@NAME for a variable.")] = (
        None
    )
    user_positions: Annotated[
        Path | None, typer.Option(help="The positions of the users, or of a radio map's places.")
    ] = None
    clusters: Annotated[Path | None, typer.Option(help="A file with each AP's cluster.")] = None
    pilots: Annotated[
        Path | None,
        typer.Option(help=f"Who gets which pilot: {', '.join(PILOT_RULES)}; package.module:function; a model; a file."),
    ] = None
    seen_gains: Annotated[
        Path | None,
        typer.Option(help="A file of the rough gains that the controller sees. It is read as the true ones are."),
    ] = None
    users: Annotated[
        int | None, typer.Option(min=1, help="The users in each drop, if it is simulated or from a radio map.")
    ] = None
    seed: Annotated[int | None, typer.Option(help="The seed of every random number.")] = None


def with_groups(*left_out: str) -> Callable[[Command], Command]:
    """Shows each of a command's arguments that is a dataclass to Typer as its fields, but for those left out."""

    def shown(command: Command) -> Command:
        own = inspect.signature(command).parameters
        groups = {
            name: _fields(each.annotation, left_out) for name, each in own.items() if is_dataclass(each.annotation)
        }

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            for name, members in groups.items():
                arguments[name] = own[name].annotation(**{each.name: arguments.pop(each.name) for each in members})
            command(**arguments)

        options = [each.replace(kind=each.KEYWORD_ONLY) for name in own for each in groups.get(name, [own[name]])]
        run.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in options}
        return run

    return shown


def _fields(group: Any, left_out: tuple[str, ...]) -> list[inspect.Parameter]:
    return [each for name, each in inspect.signature(group).parameters.items() if name not in left_out]


def edges(extent: str | None) -> Any:
    from cfml.config.yaml_text import parse_yaml

    return extent and parse_yaml(f"[{extent}]", "--extent")


def channel_model(source: Path | None) -> Any:
    """The function, if a source that is no file reads as package.module:function; or else None."""
    from cfml.support.plugins import is_reference, load_plugin

    is_function = source is not None and is_reference(str(source)) and not source.exists()
    return load_plugin(str(source)) if is_function else None
