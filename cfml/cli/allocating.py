"""`cfml allocate`, `cfml score` and `cfml map`."""

from pathlib import Path
from typing import Annotated

import typer

import cfml
from cfml.api.beside import beside_gains, flag_settings
from cfml.cli import options as o
from cfml.cli.console import progress_bar
from cfml.cli.reading import Reading, read_network, with_reading
from cfml.cli.summary import report
from cfml.support.errors import InputError
from cfml.support.terminal import tell


@with_reading
def allocate(
    gains: Annotated[
        Path, typer.Argument(help="A file of gains, as APs × users or drops × APs × users; or a radio map.")
    ],
    out: Annotated[Path | None, typer.Option(help="A .json, .csv, .npz or .mat file for the result.")] = None,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
    clusters: o.ClustersOption = None,
    pilots: o.PilotsOption = None,
    seen_gains: o.SeenGainsOption = None,
    users: o.UsersOption = None,
    drops: Annotated[
        int | None, typer.Option(min=1, help="Drops to draw from a radio map, or to take from gains.")
    ] = None,
    seed: o.SeedOption = None,
    workers: o.WorkersOption = 1,
    objective: o.ObjectiveOption = None,
    precoder: o.PrecoderOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
    *,
    reading: Reading,
) -> None:
    """Find the best powers for your own gains."""
    given = o.settings(config, assignments, objective, precoder)
    files = beside_gains(positions, user_positions, clusters, pilots, seen_gains)
    _check_out(out, gains, association, *files.values())
    inputs = read_network(gains, given, files, reading, assignments, drops=drops)
    how = {"association": inputs.links(association), "model": o.chosen_model(model, network)}
    with progress_bar() as progress:
        results = cfml.allocate(
            inputs.gains,
            inputs.config,
            policy=policy,
            users=users,
            drops=drops,
            seed=seed,
            workers=workers,
            progress=progress,
            **inputs.arguments,
            **how,
        )
    report(results, inputs.named, out)


@with_reading
def score(
    gains: Annotated[
        Path, typer.Argument(help="A file of gains, as APs × users or drops × APs × users; or a radio map.")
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
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
    clusters: o.ClustersOption = None,
    pilots: o.PilotsOption = None,
    seen_gains: o.SeenGainsOption = None,
    users: o.UsersOption = None,
    drops: Annotated[
        int | None, typer.Option(min=1, help="Drops to draw from a radio map, or to take from gains.")
    ] = None,
    seed: o.SeedOption = None,
    workers: o.WorkersOption = 1,
    objective: o.ObjectiveOption = None,
    precoder: o.PrecoderOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
    *,
    reading: Reading,
) -> None:
    """Find what your own powers achieve on your gains."""
    from cfml.config import read_settings

    given = o.settings(config, assignments, objective, precoder)
    files = beside_gains(positions, user_positions, clusters, pilots, seen_gains)
    _check_out(out, gains, powers, serves, association, *files.values())
    inputs = read_network(gains, given, files, reading, assignments, beside=powers, drops=drops)
    uplink = read_settings(inputs.config).get("system.link") == "uplink"
    power_mw, unit = inputs.powers(powers, power_unit, uplink, axes=power_axes, variable=power_variable)
    most = power_mw.max() if power_mw.ndim == 2 else power_mw.sum(axis=2 - uplink).max()
    sender = "a user" if uplink else "an AP"
    scale = "mW" if unit == "mw" else f"(as {unit})"
    tell(f"Read {powers}: {' × '.join(map(str, power_mw.shape))} powers, with up to {most:.4g} {scale} at {sender}.")
    if isinstance(inputs.named, cfml.RadioMap):
        users, drops = users or power_mw.shape[-1], drops or len(power_mw)
    how = {"association": inputs.links(association, power_axes), "model": o.chosen_model(model, network)}
    links = inputs.links(serves, power_axes) if serves or association else inputs.links_beside(powers, power_mw)
    with progress_bar() as progress:
        results = cfml.score(
            inputs.gains,
            power_mw,
            inputs.config,
            links,
            power_unit=unit,
            users=users,
            drops=drops,
            seed=seed,
            workers=workers,
            progress=progress,
            **inputs.arguments,
            **how,
        )
    report(results, inputs.named, out)


@with_reading
def draw_map(
    out: Annotated[Path, typer.Option(help="A new .png, .pdf or .svg file.")],
    gains: Annotated[Path | None, typer.Argument(help="Gains or a radio map. Default: a simulated drop.")] = None,
    index: Annotated[int, typer.Option(min=0, help="The drop's number, from 0.")] = 0,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
    clusters: o.ClustersOption = None,
    pilots: o.PilotsOption = None,
    seen_gains: o.SeenGainsOption = None,
    users: o.UsersOption = None,
    seed: o.SeedOption = None,
    extent: o.ExtentOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
    *,
    reading: Reading,
) -> None:
    """Draw the APs, users and links of one drop."""
    from cfml.pipeline.sources import open_source

    given = o.settings(config, assignments)
    files = beside_gains(positions, user_positions, clusters, pilots, seen_gains)
    inputs = read_network(gains, given, files, reading, assignments, extent=o.edges(extent))
    source = open_source(inputs.gains, inputs.config, flag_settings(users, seed), **inputs.arrays)
    if source.size is not None and index >= source.size:
        raise InputError(f"{gains} holds {source.size} drops, so --index runs from 0 to {source.size - 1}")
    links = inputs.links(association)
    links = links[index] if getattr(links, "ndim", 0) == 3 and index < len(links) else links
    how = {"policy": policy, "association": links, "model": o.chosen_model(model, network)}
    (drop,) = source.take([index])
    how["pilots"] = inputs.pilot_rule if source.loose_pilots is None else source.loose_pilots[index]
    cfml.draw_map(cfml.allocate(drop, source.config, **how), out, source.radio_map)
    print(f"Wrote {out}")


def _check_out(out: Path | None, *inputs: str | Path | None) -> None:
    from cfml.io.results import check_destination
    from cfml.io.tables import file_of

    if out is None:
        return
    check_destination(out)
    for path in (file_of(each) for each in inputs if each is not None):
        if out.exists() and path.exists() and out.samefile(path):
            raise InputError(f"{out} is an input of this command, and is not replaced; choose another name for --out")
