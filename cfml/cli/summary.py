"""What `cfml allocate` and `cfml score` write and print."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import cfml
from cfml.cli.console import show_table
from cfml.support.progress import Activity
from cfml.support.terminal import say

if TYPE_CHECKING:
    from cfml.pipeline.allocation import Allocation

_LISTED = 40
"""The most APs or users that get a row."""
_NOTICEABLE = 5e-4
"""The least overshoot that is worth a sentence."""
_STATUSES = {
    "converged": "The solver converged{}, to the best powers that it can find for these links.",
    "fallback": "The solver stalled{}, and CVXPY finished the job (status: fallback).",
    "unconverged": "The solver did not converge{}, so better powers may exist (status: unconverged).",
    "failed": "The policy gave no usable answer{} (status: failed).",
    "heuristic": "The powers are not claimed to be optimal{} (status: heuristic).",
    "infeasible": "No powers can give every user its min_se{} (status: infeasible).",
    "hardening-only": "The powers are the best for the hardening bound{}, and others may do better under this one "
    "(status: hardening-only).",
}


def report(results: Any, read: Any, out: Path | None) -> None:
    from cfml.io.results import names_of

    if out is not None:
        with Activity(f"writing {out}"):
            cfml.write_results(out, results, read)
    aps, users = names_of(read, *results[0].serves.shape)
    has_names = results[0].places is None or len(results) == 1  # in drops from a map, user k is somebody else each time
    if len(results) > 1:
        say(f"These are means over {len(results):,} drops.")
        print()
    if max(len(aps), len(users)) <= _LISTED:
        if has_names:
            _show_users(results, users)
        _show_aps(results, aps)
    for paragraph in (*_achieved(results), " ".join(_method(results)), *_left_out(results, users, has_names)):
        say(paragraph)
    if out is not None:
        print(f"Wrote {out}")


def about_statuses(counts: Mapping[str, int]) -> str:
    total = sum(counts.values())
    where = {
        status: f" on {count:,} of the {total:,} drops" if count < total else "" for status, count in counts.items()
    }
    return " ".join(_STATUSES[status].format(where[status]) for status in counts)


def _show_users(drops: list["Allocation"], users: list[str]) -> None:
    import numpy as np

    links, power_mw, se = np.mean([(drop.serves.sum(axis=0), drop.user_power_mw, drop.se) for drop in drops], axis=0)
    rows = ([name, f"{links[k]:.3g}", f"{power_mw[k]:.2f}", f"{se[k]:.2f}"] for k, name in enumerate(users))
    show_table(("user", "serving APs", "power (mW)", "SE (bit/s/Hz)"), rows)


def _show_aps(drops: list["Allocation"], aps: list[str]) -> None:
    import numpy as np

    links = np.mean([drop.serves.sum(axis=1) for drop in drops], axis=0)
    load = np.mean([drop.ap_load for drop in drops], axis=0)
    gbps = np.mean([drop.fronthaul_data_gbps + drop.fronthaul_weights_gbps for drop in drops], axis=0)
    rows = []
    for m, name in enumerate(aps):
        clusters = {str(drop.cluster[m]) for drop in drops}
        power = f"{load[m]:.1%}" if drops[0]._config.system.direction.has_power_model else "–"
        rows.append(
            [name, clusters.pop() if len(clusters) == 1 else "varies", f"{links[m]:.3g}", power, f"{gbps[m]:.2f}"]
        )
    show_table(("AP", "cluster", "users served", "power in use", "fronthaul (Gbps)"), rows)


def _achieved(drops: list["Allocation"]) -> Iterator[str]:
    import numpy as np

    se, config = np.array([drop.se for drop in drops]), drops[0]._config
    yield f"Sum SE: {se.sum(axis=1).mean():.2f} bit/s/Hz (5th-percentile user {np.percentile(se, 5):.2f})"
    if (bound := config.system.se_bound) != "hardening":
        plain = fmean(drop._se_under("hardening").sum() for drop in drops)
        yield f'That is under the bound "{bound}", from channel draws. Under "hardening" it is {plain:.2f}.'
    if config.criterion.prices_energy:
        watts, efficiency = np.mean([(drop.power_drawn_w, drop.energy_efficiency) for drop in drops], axis=0)
        asleep = fmean((~drop.serves.any(axis=1)).sum() for drop in drops)
        yield f"Energy efficiency: {efficiency / 1e6:.2f} Mbit/J, drawing {watts:.1f} W with {asleep:.3g} APs asleep"
    elif config.objective != "sum" or config.user_weights is not None:
        yield f"Objective {config.objective}: {fmean(drop.utility for drop in drops):.4g}"
    if missed := [drop.floor_fraction for drop in drops if len(drop.below_floor)]:
        yield f"Floors missed in {len(missed):,} of {len(drops):,} drops; at worst, {min(missed):.1%} of them is met"


def _method(drops: list["Allocation"]) -> Iterator[str]:
    first = drops[0]
    are_given = first.policy == "power_mw"
    chosen = "powers" if first.beams is None else "beams"
    yield "The powers are yours." if are_given else f"The policy {first.policy} chose the {chosen}."
    yield {
        "from the powers": "Every link that has power is served.",
        "array": "The links are yours.",
    }.get(first.association, f"The association {first.association} chose who serves whom.")
    if not are_given:
        yield about_statuses(Counter(drop.status for drop in drops))
    if sampled := sum(drop.sampled.sum() for drop in drops):
        clusters = len(drops) * len(first.sampled)
        yield f"In {sampled:,} of the {clusters:,} clusters the SE rests on channel draws, and is a little noisy."
    if (overshoot := max(drop.overshoot for drop in drops)) > _NOTICEABLE:
        direction = first._config.system.direction
        asked = f"asked for up to {1 + overshoot:.1%} of {direction.sender}'s power limit"
        if first._seen is None or direction.one_power_each:
            yield f"The powers {asked}, and were scaled down to fit."
        else:
            yield f"On the true gains the powers {asked}, and its cluster backed off by itself."
    if first.exchanged is not None and not are_given:
        yield f"Each cluster decided for itself, and sent {first.exchanged} numbers to the others."
        if (gain := fmean(drop.central_gain for drop in drops)) > _NOTICEABLE:
            yield f"Turning users down to the SE cap, which is a central step, added {gain:.2%}."


def _left_out(drops: list["Allocation"], users: list[str], has_names: bool) -> Iterator[str]:
    unreachable = Counter(user for drop in drops for user in drop.unreachable)
    silenced = Counter(user for drop in drops for user in drop.unserved if drop.serves[:, user].any())
    unchosen = Counter(user for drop in drops for user in drop.unserved) - unreachable - silenced
    short = Counter(user for drop in drops for user in drop.below_floor)
    limiting = Counter(user for drop in drops for user in drop.limiting)
    for left, what, reason in (
        (unreachable, "Unserved users", "no link"),
        (unchosen, "Unserved users", "no AP chose them"),
        (silenced, "Unserved users", "a stronger user on their pilot leaves them no signal"),
        (short, "Users below their floor", "min_se"),
        (limiting, "Users whose floors are the cause", "lower their min_se first"),
    ):
        if left and not has_names:
            yield f"{what}: {left.total() / (len(drops) * len(users)):.1%} ({reason})"
        elif left:
            most = left.most_common(_LISTED)
            listed = [users[k] if len(drops) == 1 else f"{users[k]} ({count} drops)" for k, count in most]
            yield f"{what}: {', '.join(listed)}{' and more' if len(left) > _LISTED else ''} ({reason})"
