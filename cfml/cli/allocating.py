"""`cfml allocate`, `cfml score` and `cfml map`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import note, progress_bar, show_table
from cfml.errors import InputError
from cfml.progress import Stage
from cfml.text import printable

if TYPE_CHECKING:
    from cfml.allocation import Allocation

_LISTED = 40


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
    unit: o.UnitOption = None,
    offset_db: o.OffsetOption = 0.0,
    axes: o.AxesOption = None,
    variable: o.VariableOption = None,
    missing: o.MissingOption = "error",
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Allocate power on your own gains."""
    given = _settings(config, assignments, out)
    read, values, placed = o.read_network(
        gains, positions, user_positions, unit=unit, offset_db=offset_db, axes=axes, variable=variable, missing=missing
    )
    how = {"association": o.chosen_links(association, read, axes), "model": o.chosen_model(model, network)}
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
    _report(results, read, out)


def score(
    gains: Annotated[Path, typer.Argument(help="APs × users, drops × APs × users, or a radio map.")],
    powers: Annotated[Path, typer.Argument(help="Radiated powers, in the shape of the gains.")],
    out: Annotated[Path | None, typer.Option(help="A .json, .csv, .npz or .mat file for the result.")] = None,
    serves: Annotated[
        Path | None, typer.Option(help="Who serves whom, as 0 and 1. Default: the links with power.")
    ] = None,
    power_unit: Annotated[str, typer.Option(help="mw, w or dbm.")] = "mw",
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
    unit: o.UnitOption = None,
    offset_db: o.OffsetOption = 0.0,
    axes: o.AxesOption = None,
    variable: o.VariableOption = None,
    missing: o.MissingOption = "error",
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Find what your own powers achieve on your gains."""
    given = _settings(config, assignments, out)
    read, values, placed = o.read_network(
        gains, positions, user_positions, unit=unit, offset_db=offset_db, axes=axes, variable=variable, missing=missing
    )
    order = power_axes or (axes if isinstance(read, cfml.Gains) else None)
    power_mw = cfml.read_powers(powers, read, unit=power_unit, axes=order, variable=power_variable)
    note(f"read {powers}: {' × '.join(map(str, power_mw.shape))}, up to {power_mw.sum(axis=2).max():.4g} mW at an AP")
    if isinstance(read, cfml.RadioMap):
        users, drops = users or power_mw.shape[2], drops or len(power_mw)
    how = {"association": o.chosen_links(association, read, order), "model": o.chosen_model(model, network)}
    links = o.chosen_links(serves, read, order)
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
    _report(results, read, out)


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
    unit: o.UnitOption = None,
    offset_db: o.OffsetOption = 0.0,
    axes: o.AxesOption = None,
    variable: o.VariableOption = None,
    missing: o.MissingOption = "error",
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Draw one drop with its links by power, over a radio map's coverage if it is from one."""
    from cfml.config.yaml_text import parse_yaml
    from cfml.sources import open_source

    given, edges = o.settings(config, assignments), extent and parse_yaml(f"[{extent}]", "--extent")
    read, values, placed = o.read_network(
        gains,
        positions,
        user_positions,
        edges,
        unit=unit,
        offset_db=offset_db,
        axes=axes,
        variable=variable,
        missing=missing,
    )
    source = open_source(values, given, {"system.users": users, "seed": seed}, **placed)
    if source.size is not None and index >= source.size:
        raise InputError(f"{gains} holds {source.size} drops, so --index runs from 0 to {source.size - 1}")
    links = o.chosen_links(association, read, axes)
    links = links[index] if getattr(links, "ndim", 0) == 3 and index < len(links) else links
    how = {"policy": policy, "association": links, "model": o.chosen_model(model, network)}
    (drop,) = source.take([index])
    cfml.draw_map(cfml.allocate(drop, source.config, **how), out, source.radio_map)
    print(f"Wrote {out}")


def _settings(config: str | None, assignments: list[str] | None, out: Path | None) -> dict[str, Any]:
    from cfml.io.results import check_destination

    given = o.settings(config, assignments)
    if out is not None:
        check_destination(out)
    return given


def _report(results: Any, read: Any, out: Path | None) -> None:
    from cfml.io.results import names_of

    if out is not None:
        with Stage("writing"):
            cfml.write_results(out, results, read)
    _summarise(results, *names_of(read, *results[0].serves.shape))
    if out is not None:
        print(f"Wrote {out}")


def _summarise(drops: list["Allocation"], aps: list[str], users: list[str]) -> None:
    import numpy as np

    se, load = np.array([drop.se for drop in drops]), np.array([drop.ap_load for drop in drops])
    serves = np.mean([drop.serves for drop in drops], axis=0)
    fronthaul = np.mean([drop.fronthaul_data_gbps + drop.fronthaul_weights_gbps for drop in drops], axis=0)
    if len(drops) > 1:
        print(f"Means over {len(drops):,} drops\n")
    named = drops[0].places is None or len(drops) == 1  # in drops from a map, user k is somebody else each time
    if max(len(aps), len(users)) <= _LISTED and named:
        radiated = np.mean([drop.power_mw.sum(axis=0) for drop in drops], axis=0)
        by_user = zip(users, serves.sum(axis=0), radiated, se.mean(axis=0), strict=True)
        show_table(
            ("user", "APs", "power (mW)", "SE (bit/s/Hz)"),
            ([name, f"{n:.3g}", f"{p:.2f}", f"{r:.2f}"] for name, n, p, r in by_user),
        )
        print()
    if max(len(aps), len(users)) <= _LISTED:
        clusters = [
            str(seen[0]) if len(set(seen)) == 1 else "varies" for seen in np.transpose([drop.cluster for drop in drops])
        ]
        by_ap = zip(aps, clusters, serves.sum(axis=1), load.mean(axis=0), fronthaul, strict=True)
        show_table(
            ("AP", "cluster", "users", "power in use", "fronthaul (Gbps)"),
            ([name, c, f"{n:.3g}", f"{p:.1%}", f"{f:.2f}"] for name, c, n, p, f in by_ap),
        )
        print()
    print(f"Sum SE: {se.sum(axis=1).mean():.2f} bit/s/Hz (5th-percentile user {np.percentile(se, 5):.2f})")
    statuses = ", ".join(f"{count} {status}" for status, count in Counter(drop.status for drop in drops).items())
    print(f"Solver: {statuses}")
    sampled = np.array([drop.sampled for drop in drops])
    print(
        f"Statistics: {sampled.sum():,} of {sampled.size:,} clusters sampled"
        + ", the rest from the limit" * (not sampled.all())
    )
    print(f"Overshoot removed by the audit: at most {max(drop.overshoot for drop in drops):.1%} of an AP's power")
    left = Counter(user for drop in drops for user in drop.unserved)
    if left and not named:
        print(f"Unserved users: {left.total() / se.size:.1%}")
    elif left:
        listed = [users[user] + f" ({count} drops)" * (len(drops) > 1) for user, count in left.most_common(_LISTED)]
        print(printable(f"Unserved users: {', '.join(listed)}{' and more' * (len(left) > _LISTED)}"))
