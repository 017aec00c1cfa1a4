"""Options that several commands share. Nothing heavy is imported here, so that `--help` stays quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

ConfigOption = Annotated[str | None, typer.Option("--config", metavar="FILE", help="A YAML file, or a named system.")]
SetOption = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting.")]
SeedOption = Annotated[int | None, typer.Option(help="Fixes every random number.")]
PolicyOption = Annotated[str | None, typer.Option(help="A power policy, or package.module:function.")]
AssociationOption = Annotated[str | None, typer.Option(help="An association rule.")]
ModelOption = Annotated[Path | None, typer.Option(help="A run folder or a model file. Default: the shipped model.")]
NetworkOption = Annotated[str | None, typer.Option(help="Your own nn.Module, as package.module:Class.")]
PositionsOption = Annotated[Path | None, typer.Option(help="The APs' positions in metres.")]
UnitOption = Annotated[str | None, typer.Option(help="The gains' unit: db, linear or loss-db.")]
OffsetOption = Annotated[float, typer.Option(help="Added to the gains once they are in dB.")]
AxesOption = Annotated[str | None, typer.Option(help="The order of the axes, such as drops,aps,users.")]
VariableOption = Annotated[str | None, typer.Option(help="The variable, dataset or sheet that holds the gains.")]
MissingOption = Annotated[str, typer.Option(help="What an empty cell or NaN is: error or no-link.")]


def settings(config: str | None, assignments: list[str] | None, **flags: Any) -> dict[str, Any]:
    """What the user set, as flat dotted keys, not yet checked: the file, then `--set`, then the flags given."""
    raise NotImplementedError
