"""`cfml allocate`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import progress_bar, show_table
from cfml.text import printable

if TYPE_CHECKING:
    from cfml.allocation import Allocation

_LISTED = 40


def allocate(
    gains: Annotated[Path, typer.Argument(help="APs × users, or drops × APs × users.")],
    out: Annotated[Path | None, typer.Option(help="A .json, .csv, .npz or .mat file for the result.")] = None,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    unit: o.UnitOption = None,
    offset_db: o.OffsetOption = 0.0,
    axes: o.AxesOption = None,
    variable: o.VariableOption = None,
    missing: o.MissingOption = "error",
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Allocate power on your own gains."""
    from cfml.data.results import check_destination, names_of

    given = o.settings(config, assignments)
    if out is not None:
        check_destination(out)
    read, places = o.read_network(
        gains, positions, unit=unit, offset_db=offset_db, axes=axes, variable=variable, missing=missing
    )
    with progress_bar("allocating") as progress:
        how = {"policy": policy, "association": association, "model": o.chosen_model(model, network)}
        drops = cfml.allocate(read.db, given, positions=places, progress=progress, **how)
    if out is not None:
        cfml.write_results(out, drops, read)
    _summarise(drops, *names_of(read, *read.db.shape[1:]))
    if out is not None:
        print(f"Wrote {out}")


def _summarise(drops: list["Allocation"], aps: list[str], users: list[str]) -> None:
    import numpy as np

    se, load = np.array([drop.se for drop in drops]), np.array([drop.ap_load for drop in drops])
    serves = np.mean([drop.serves for drop in drops], axis=0)
    fronthaul = np.mean([drop.fronthaul_data_gbps + drop.fronthaul_weights_gbps for drop in drops], axis=0)
    if len(drops) > 1:
        print(f"Means over {len(drops):,} drops\n")
    if max(len(aps), len(users)) <= _LISTED:
        radiated = np.mean([drop.power_mw.sum(axis=0) for drop in drops], axis=0)
        by_user = zip(users, serves.sum(axis=0), radiated, se.mean(axis=0), strict=True)
        show_table(
            ("user", "APs", "power (mW)", "SE (bit/s/Hz)"),
            ([name, f"{n:.3g}", f"{p:.2f}", f"{r:.2f}"] for name, n, p, r in by_user),
        )
        print()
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
    print(f"Overshoot removed by the audit: at most {max(drop.overshoot for drop in drops):.1%} of an AP's power")
    if left := Counter(user for drop in drops for user in drop.unserved):
        named = [
            users[user] + (f" ({count} drops)" if len(drops) > 1 else "") for user, count in left.most_common(_LISTED)
        ]
        print(printable(f"Unserved users: {', '.join(named)}{' and more' * (len(left) > _LISTED)}"))
