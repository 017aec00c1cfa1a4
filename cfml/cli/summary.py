"""What `cfml allocate` and `cfml score` write and print."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cfml
from cfml.cli.console import show_table
from cfml.support.progress import Stage
from cfml.support.text import printable

if TYPE_CHECKING:
    from cfml.pipeline.allocation import Allocation

_LISTED = 40


def report(results: Any, read: Any, out: Path | None) -> None:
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
    config, sender = drops[0]._config, drops[0]._statistics.link.sender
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
            (
                [name, c, f"{n:.3g}", "–" if config.system.is_uplink else f"{p:.1%}", f"{f:.2f}"]
                for name, c, n, p, f in by_ap
            ),
        )
        print()
    print(f"Sum SE: {se.sum(axis=1).mean():.2f} bit/s/Hz (5th-percentile user {np.percentile(se, 5):.2f})")
    if not config.criterion.is_built_in:
        print(printable(f"Objective {config.objective}: {np.mean([drop.utility for drop in drops]):.4g}"))
    if config.criterion.prices_energy:
        watts, efficiency = np.mean([(drop.power_drawn_w, drop.energy_efficiency) for drop in drops], axis=0)
        asleep = np.mean([(~drop.serves.any(axis=1)).sum() for drop in drops])
        print(f"Energy efficiency: {efficiency / 1e6:.2f} Mbit/J, drawing {watts:.1f} W with {asleep:.3g} APs asleep")
    if missed := [drop.floor_fraction for drop in drops if len(drop.below_floor)]:
        print(f"Floors missed in {len(missed):,} of {len(drops):,} drops; at worst, {min(missed):.1%} of them is met")
    statuses = ", ".join(f"{count} {status}" for status, count in Counter(drop.status for drop in drops).items())
    print(printable(f"Policy: {drops[0].policy}; association: {drops[0].association}"))
    print(f"Solver: {statuses}")
    sampled = np.array([drop.sampled for drop in drops])
    print(
        f"Statistics: {sampled.sum():,} of {sampled.size:,} clusters sampled"
        + ", the rest from the limit" * (not sampled.all())
    )
    print(f"Overshoot removed by the audit: at most {max(drop.overshoot for drop in drops):.1%} of {sender}'s power")
    if drops[0].exchanged is not None:
        gain = np.mean([drop.central_gain for drop in drops])
        print(f"Each cluster sent {drops[0].exchanged} numbers; the audit's central step added {gain:.2%}")
    unreachable = Counter(user for drop in drops for user in drop.unreachable)
    unchosen = Counter(user for drop in drops for user in drop.unserved) - unreachable
    short = Counter(user for drop in drops for user in drop.below_floor)
    limiting = Counter(user for drop in drops for user in drop.limiting)
    for left, what, reason in (
        (unreachable, "Unserved users", "no link"),
        (unchosen, "Unserved users", "not chosen"),
        (short, "Users below their floor", "min_se"),
        (limiting, "Users whose floors are the cause", "infeasible"),
    ):
        if left and not named:
            print(f"{what}: {left.total() / se.size:.1%} ({reason})")
        elif left:
            listed = [users[k] + f" ({count} drops)" * (len(drops) > 1) for k, count in left.most_common(_LISTED)]
            print(printable(f"{what}: {', '.join(listed)}{' and more' * (len(left) > _LISTED)} ({reason})"))
