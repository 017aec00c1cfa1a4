"""`cfml allocate`, `cfml score` and `cfml map`."""

from pathlib import Path
from typing import Annotated

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import progress_bar
from cfml.cli.reading import Reading, read_network
from cfml.cli.summary import report
from cfml.support.errors import InputError
from cfml.support.terminal import tell


@o.with_groups()
def allocate(
    gains: Annotated[
        Path, typer.Argument(help="A file of gains, as APs × users or drops × APs × users; a radio map; or channels.")
    ],
    out: Annotated[Path | None, typer.Option(help="A .json, .csv, .npz or .mat file for the result.")] = None,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    drops: Annotated[
        int | None, typer.Option(min=1, help="Drops to draw from a radio map, or to take from gains.")
    ] = None,
    workers: o.WorkersOption = 1,
    *,
    models: o.Models,
    scenario: o.ScenarioOptions,
    settings: o.Settings,
    reading: Reading,
) -> None:
    """Find the best powers for your own gains."""
    _check_out(out, scenario, gains, association, policy)
    inputs = read_network(gains, scenario, settings, reading, drops=drops)
    how = {"policy": policy, "association": inputs.links(association), "model": models.chosen(), "drops": drops}
    with progress_bar() as progress:
        arguments = inputs.scenario.arguments | how
        results = cfml.allocate(inputs.scenario.gains, inputs.config, workers=workers, progress=progress, **arguments)
    report(results, inputs.named, out)


@o.with_groups()
def score(
    gains: Annotated[
        Path, typer.Argument(help="A file of gains, as APs × users or drops × APs × users; a radio map; or channels.")
    ],
    powers: Annotated[
        Path, typer.Argument(help="Radiated powers, in the shape of the gains; or uplink users' powers.")
    ],
    out: Annotated[Path | None, typer.Option(help="A .json, .csv, .npz or .mat file for the result.")] = None,
    serves: Annotated[
        Path | None, typer.Option(help="Who serves whom, as 0 and 1. Default: the links with power.")
    ] = None,
    power_unit: Annotated[
        str | None,
        typer.Option(help="The powers' unit: dbm, dbw, w, uw, sqrt-mw, share or eta. Default: the file's, or mw."),
    ] = None,
    power_axes: Annotated[str | None, typer.Option(help="The order of the powers' axes. Default: as --axes.")] = None,
    power_variable: Annotated[str | None, typer.Option(help="The variable, column or sheet of the powers.")] = None,
    association: o.AssociationOption = None,
    drops: Annotated[
        int | None, typer.Option(min=1, help="Drops to draw from a radio map, or to take from gains.")
    ] = None,
    workers: o.WorkersOption = 1,
    *,
    models: o.Models,
    scenario: o.ScenarioOptions,
    settings: o.Settings,
    reading: Reading,
) -> None:
    """Find what your own powers achieve on your gains."""
    from cfml.config import load_config, read_settings

    _check_out(out, scenario, gains, powers, serves, association)
    inputs = read_network(gains, scenario, settings, reading, beside=powers, drops=drops)
    direction = load_config(
        {"system.link": read_settings(inputs.config).get("system.link", "downlink")}
    ).system.direction
    power_mw, unit = inputs.powers(powers, power_unit, direction, axes=power_axes, variable=power_variable)
    most, sender = (power_mw if power_mw.ndim == 2 else power_mw.sum(direction.links_axis)).max(), direction.sender
    scale = "mW" if unit == "mw" else f"(as {unit})"
    tell(f"Read {powers}: {' × '.join(map(str, power_mw.shape))} powers, with up to {most:.4g} {scale} at {sender}.")
    how = inputs.scenario.arguments | {"drops": drops, "workers": workers, "power_unit": unit}
    if isinstance(inputs.named, cfml.RadioMap):
        how |= {"users": scenario.users or power_mw.shape[-1], "drops": drops or len(power_mw)}
    how |= {"association": inputs.links(association, power_axes), "model": models.chosen()}
    links = inputs.links(serves, power_axes) if serves or association else inputs.links_beside(powers, power_mw)
    with progress_bar() as progress:
        results = cfml.score(inputs.scenario.gains, power_mw, inputs.config, links, progress=progress, **how)
    report(results, inputs.named, out)


@o.with_groups(*o.OWN_FUNCTIONS)
def draw_map(
    out: Annotated[Path, typer.Option(help="A new .png, .pdf or .svg file.")],
    gains: Annotated[Path | None, typer.Argument(help="Gains or a radio map. Default: a simulated drop.")] = None,
    index: Annotated[int, typer.Option(min=0, help="The drop's number, from 0.")] = 0,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    extent: o.ExtentOption = None,
    *,
    models: o.Models,
    scenario: o.ScenarioOptions,
    settings: o.Settings,
    reading: Reading,
) -> None:
    """Draw the APs, users and links of one drop."""
    from cfml.pipeline.sources import open_source

    inputs = read_network(gains, scenario, settings, reading, extent=o.edges(extent))
    source = open_source(inputs.scenario, inputs.config)
    if source.size is not None and index >= source.size:
        raise InputError(f"{gains} holds {source.size} drops, so --index runs from 0 to {source.size - 1}")
    links = inputs.links(association)
    links = links[index] if getattr(links, "ndim", 0) == 3 and index < len(links) else links
    how = {"policy": policy, "association": links, "model": models.chosen()}
    (drop,) = source.take([index])
    how["pilots"] = source.loose_pilots[index] if hasattr(source.loose_pilots, "ndim") else source.loose_pilots
    cfml.draw_map(cfml.allocate(drop, source.config, **how), out, source.radio_map)
    print(f"Wrote {out}")


def _check_out(out: Path | None, scenario: o.ScenarioOptions, *inputs: str | Path | None) -> None:
    from cfml.io.results import check_destination
    from cfml.io.tables import file_of

    if out is None:
        return
    check_destination(out)
    for path in (file_of(each) for each in (*inputs, *vars(scenario).values()) if isinstance(each, str | Path)):
        if out.exists() and path.exists() and out.samefile(path):
            raise InputError(f"{out} is an input of this command, and is not replaced; choose another name for --out")
