"""`cfml allocate`, `cfml score` and `cfml map`."""

from pathlib import Path
from typing import Annotated

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import note, progress_bar
from cfml.cli.reading import Reading, chosen_links, read_network, with_reading
from cfml.cli.summary import report
from cfml.support.errors import InputError


@with_reading
def allocate(
    gains: Annotated[Path, typer.Argument(help="APs × users, drops × APs × users, or a radio map.")],
    out: Annotated[Path | None, typer.Option(help="A .json, .csv, .npz or .mat file for the result.")] = None,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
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
    """Allocate power on your own gains."""
    given = o.settings(config, assignments, objective, precoder)
    _check_out(out)
    read, values, placed = read_network(gains, positions, user_positions, reading)
    how = {"association": chosen_links(association, read, reading.axes), "model": o.chosen_model(model, network)}
    with progress_bar("allocating") as progress:
        results = cfml.allocate(
            values,
            given,
            policy=policy,
            users=users,
            drops=drops,
            seed=seed,
            workers=workers,
            progress=progress,
            **placed,
            **how,
        )
    report(results, read, out)


@with_reading
def score(
    gains: Annotated[Path, typer.Argument(help="APs × users, drops × APs × users, or a radio map.")],
    powers: Annotated[
        Path, typer.Argument(help="Radiated powers, in the shape of the gains; or uplink users' powers.")
    ],
    out: Annotated[Path | None, typer.Option(help="A .json, .csv, .npz or .mat file for the result.")] = None,
    serves: Annotated[
        Path | None, typer.Option(help="Who serves whom, as 0 and 1. Default: the links with power.")
    ] = None,
    power_unit: Annotated[str | None, typer.Option(help="mw, w or dbm. Default: as the file states, or mw.")] = None,
    power_axes: Annotated[str | None, typer.Option(help="The order of the powers' axes. Default: as --axes.")] = None,
    power_variable: Annotated[str | None, typer.Option(help="The variable, column or sheet of the powers.")] = None,
    association: o.AssociationOption = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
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
    given = o.settings(config, assignments, objective, precoder)
    _check_out(out)
    read, values, placed = read_network(gains, positions, user_positions, reading)
    order = power_axes or (reading.axes if isinstance(read, cfml.Gains) else None)
    uplink = given.get("system.link") == "uplink"
    power_mw = cfml.read_powers(powers, read, unit=power_unit, axes=order, variable=power_variable, uplink=uplink)
    most = power_mw.max() if power_mw.ndim == 2 else power_mw.sum(axis=2 - uplink).max()
    sender = "a user" if uplink else "an AP"
    note(f"read {powers}: {' × '.join(map(str, power_mw.shape))}, up to {most:.4g} mW at {sender}")
    if isinstance(read, cfml.RadioMap):
        users, drops = users or power_mw.shape[2], drops or len(power_mw)
    how = {"association": chosen_links(association, read, order), "model": o.chosen_model(model, network)}
    links = chosen_links(serves, read, order)
    with progress_bar("scoring") as progress:
        results = cfml.score(
            values,
            power_mw,
            given,
            links,
            users=users,
            drops=drops,
            seed=seed,
            workers=workers,
            progress=progress,
            **placed,
            **how,
        )
    report(results, read, out)


@with_reading
def draw_map(
    out: Annotated[Path, typer.Option(help="A new .png, .pdf or .svg file.")],
    gains: Annotated[Path | None, typer.Argument(help="Gains or a radio map. Default: a simulated drop.")] = None,
    index: Annotated[int, typer.Option(min=0, help="Which drop.")] = 0,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
    users: o.UsersOption = None,
    seed: o.SeedOption = None,
    extent: Annotated[str | None, typer.Option(metavar="X0,X1,Y0,Y1", help="A grid's outer edges in metres.")] = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
    *,
    reading: Reading,
) -> None:
    """Draw one drop with its links by power, over a radio map's coverage if it is from one."""
    from cfml.config.yaml_text import parse_yaml
    from cfml.pipeline.sources import open_source

    given, edges = o.settings(config, assignments), extent and parse_yaml(f"[{extent}]", "--extent")
    read, values, placed = read_network(gains, positions, user_positions, reading, edges)
    source = open_source(values, given, {"system.users": users, "seed": seed}, **placed)
    if source.size is not None and index >= source.size:
        raise InputError(f"{gains} holds {source.size} drops, so --index runs from 0 to {source.size - 1}")
    links = chosen_links(association, read, reading.axes)
    links = links[index] if getattr(links, "ndim", 0) == 3 and index < len(links) else links
    how = {"policy": policy, "association": links, "model": o.chosen_model(model, network)}
    (drop,) = source.take([index])
    cfml.draw_map(cfml.allocate(drop, source.config, **how), out, source.radio_map)
    print(f"Wrote {out}")


def _check_out(out: Path | None) -> None:
    from cfml.io.results import check_destination

    if out is not None:
        check_destination(out)
