"""The columns of a comparison's tables: how each is written, what it means, and when it is shown."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from cfml.config import load_config
from cfml.evaluation.metrics import VIOLATION

Cell = Callable[[Mapping[str, Any]], str]
NO_FIGURE = "–"
"""An earlier release's row lacks some keys, and a published row on a part of the drops lacks most figures."""


class Column(NamedTuple):
    cell: Cell
    meaning: str


def _number(key: str, form: str, scale: float = 1) -> Cell:
    return lambda row: NO_FIGURE if row.get(key) is None else f"{scale * row[key]:{form}}"


def _share(row: Mapping[str, Any]) -> str:
    return f"{row['share']:.2%}" + _interval(row["share_ci95"] and 100 * row["share_ci95"], ".2f")


def _sum_se(row: Mapping[str, Any]) -> str:
    return _number("sum_se", ".2f")(row) + _interval(row.get("sum_se_ci95"), ".1f")


def _shortfall(row: Mapping[str, Any]) -> str:
    return NO_FIGURE if row.get("shortfall") is None else f"{row['shortfall']:.1%} ({row['shortfall_worst']:.1%})"


def _numbers_sent(row: Mapping[str, Any]) -> str:
    return "all" if row.get("exchanged", 0) is None else _number("exchanged", ",")(row)


def _under(bound: str, receiver: str) -> Column:
    def cell(row: Mapping[str, Any]) -> str:
        return _number("sum_se", ".2f")((row.get("bounds") or {}).get(bound, {}))

    return Column(cell, f"The mean sum SE of the same powers if {receiver}.")


def _time(key: str) -> Cell:
    return lambda row: NO_FIGURE if row.get(key) is None else milliseconds(row[key]) + "†" * is_timed_elsewhere(row)


def is_timed_elsewhere(row: Mapping[str, Any]) -> bool:
    return bool(row.get("published")) and row["seconds"] is not None


def time_note(rows: Collection[Mapping[str, Any]]) -> str:
    """What † means, after a space; or nothing."""
    machines = sorted({row["published"] for row in rows if is_timed_elsewhere(row)})
    return f" A time with † is a published one, from another machine: {' or '.join(machines)}." * bool(machines)


_BOUNDS = {
    "hardening": _under("hardening", "a receiver knows only its mean gain"),
    "known": _under("known", "a receiver knows its channel"),
    "estimated": _under("estimated", "the uplink is decoded with the channels' estimates"),
}
_OF_DROPS = {
    "sum SE": Column(_sum_se, "The mean of the users' total spectral efficiency, in bit/s/Hz."),
    **{f"under {bound}": column for bound, column in _BOUNDS.items()},
    "share": Column(
        _share, "The objective as a percentage of the optimum's on the same drop. The ± is the 95% confidence interval."
    ),
    "seeds": Column(
        _number("seeds", "d"), "The number of training runs behind the entry. Its figures are over all of them."
    ),
    "spread": Column(
        _number("share_std", ".2f", 100), "The standard deviation of the share from seed to seed, in percentage points."
    ),
    "5th percentile share": Column(_number("share_p5", ".2%"), "The share that one drop in twenty falls below."),
    "worst share": Column(_number("share_worst", ".2%"), "The share on the worst drop."),
    "5th percentile user SE": Column(
        _number("user_se_p5", ".2f"), "The SE in bit/s/Hz that one user in twenty falls below."
    ),
    "lowest user SE": Column(
        _number("min_se", ".2f"),
        "The SE of each drop's worst user, in bit/s/Hz. As a mean over the drops, it can exceed the 5th percentile.",
    ),
    "Jain's index": Column(
        _number("jain", ".2f"), "How evenly the SE is divided among the users. It is 1 if all get the same."
    ),
    "efficiency (Mbit/J)": Column(_number("energy_efficiency", ".2f", 1e-6), "The mean energy efficiency."),
    "power drawn (W)": Column(_number("power_drawn_w", ".1f"), "The mean power that the APs and their fronthaul draw."),
    "floors missed": Column(
        _number("floors_missed", ".1%"),
        "The drops in which some user gets less than min_se. An entry can beat the optimum by missing floors, so one "
        "that misses any which the optimum meets is never the leader.",
    ),
    "shortfall": Column(
        _shortfall, "How far below its floor the worst user is: the mean over those drops, and the most."
    ),
    "overshoot": Column(
        _number("overshoot_worst", ".1%"),
        "The most by which a sender was asked to go over its power limit on the true gains. Its cluster backs off "
        "before anything is measured.",
    ),
    "violations": Column(
        _number("violations", ".1%"),
        f"The drops in which the entry went over a power limit by more than {VIOLATION:.1%} on the gains that it saw.",
    ),
    "backs off": Column(
        _number("backed_off", ".1%"),
        "The drops in which a cluster turned its power down by itself, since the true gains put more of it on one AP "
        "than the seen ones did. That is no fault of the entry's, and costs it nothing but that power.",
    ),
    "time (ms)": Column(
        _time("seconds"),
        "The median time from one drop's gains to its powers, on one thread. The quick entries take turns on the first "
        "drops, and each drop's quickest turn counts.",
    ),
    "time without statistics (ms)": Column(
        _time("seconds_without_statistics"),
        "The same without the time for the SINRs' coefficients, which most policies need.",
    ),
    "time in a batch (ms)": Column(
        _time("seconds_batched"),
        "The time for each drop when many are run together. Only neural networks gain from that.",
    ),
    "numbers sent": Column(
        _numbers_sent,
        "The numbers that each cluster sends to decide for itself; or all, if every gain must be in one place.",
    ),
    "parameters": Column(_number("parameters", ","), "The number of weights in the entry's neural networks."),
}
_OF_EPISODES = {
    "score": Column(
        _share,
        "The reward against the reference's on the same episodes, where 105% is 5% more reward or 5% less "
        "cost. The ± is the 95% confidence interval.",
    ),
    "reward": Column(_number("reward", ".4g"), "The mean reward of a step."),
    "delivered SE": Column(
        _number("sum_se", ".2f"), "The users' delivered spectral efficiencies added up, in bit/s/Hz."
    ),
    "new links a second": Column(_number("new_links_per_s", ".1f"), "The links that are set up in a second."),
    "delay (ms)": Column(
        lambda row: milliseconds(row.get("delay_s")),
        "The mean time in ms from a file's arrival to its last bit, or to the episode's end if it is unfinished.",
    ),
    "95th percentile delay (ms)": Column(
        lambda row: milliseconds(row.get("delay_p95_s")), "The delay that one file in twenty exceeds."
    ),
    "throughput (Mbit/s)": Column(
        _number("throughput_mbps", ".1f"), "The mean perceived throughput: a file's bits over its delay."
    ),
    "5th percentile file (Mbit/s)": Column(
        _number("throughput_p5_mbps", ".1f"), "The perceived throughput that one file in twenty falls below."
    ),
    "5th percentile user (Mbit/s)": Column(
        _number("user_throughput_p5_mbps", ".1f"),
        "The mean perceived throughput of its files that one user in twenty falls below. This is 3GPP's measure.",
    ),
    "time for a step (ms)": Column(_time("seconds"), "The mean time of a step, with the simulator's part."),
}
COLUMNS = _OF_DROPS | _OF_EPISODES
_ENERGY, _FLOORS = ("efficiency (Mbit/J)", "power drawn (W)"), ("floors missed", "shortfall")
_SEEDS = ("seeds", "spread")
_LEADERBOARD = (
    "share",
    *_SEEDS,
    "5th percentile share",
    "worst share",
    "violations",
    "backs off",
    "time (ms)",
    "time in a batch (ms)",
    "numbers sent",
    "parameters",
)


def episode_headings(rows: Collection[Mapping[str, Any]]) -> list[str]:
    headings = [
        "score",
        *_SEEDS * any(row["seeds"] > 1 for row in rows),
        "reward",
        "delivered SE",
        "new links a second",
    ]
    headings += [
        "delay (ms)",
        "95th percentile delay (ms)",
        "throughput (Mbit/s)",
        "5th percentile file (Mbit/s)",
        "5th percentile user (Mbit/s)",
    ] * any(row["delay_s"] is not None for row in rows)
    headings += ["power drawn (W)"] * any(row["power_drawn_w"] is not None for row in rows)
    return [*headings, "time for a step (ms)", "parameters"]


def leaderboard_headings(rows: Collection[Mapping[str, Any]]) -> list[str]:
    if any("reward" in row for row in rows):
        return episode_headings(rows)
    hidden = _idle(rows)
    return [heading for heading in _LEADERBOARD if heading not in hidden]


def _idle(rows: Collection[Mapping[str, Any]]) -> list[str]:
    """The headings under which no entry has anything to show."""
    has_seeds, is_rough = any(row["seeds"] > 1 for row in rows), any(row.get("backed_off") is not None for row in rows)
    return [*_SEEDS * (not has_seeds), *["backs off"] * (not is_rough)]


def _side_by_side(rows: Collection[Mapping[str, Any]]) -> list[str]:
    return [f"under {bound}" for bound in _BOUNDS if any(bound in (row.get("bounds") or ()) for row in rows)]


def report_headings(summary: Mapping[str, Any]) -> list[str]:
    hidden = ["violations", "parameters", *(() if load_config(summary["config"]).criterion.prices_energy else _ENERGY)]
    hidden += _FLOORS * (next(iter(summary["policies"].values()))["floors_missed"] is None)
    hidden += _idle(summary["policies"].values())
    hidden += {f"under {bound}" for bound in _BOUNDS} - set(_side_by_side(summary["policies"].values()))
    return [heading for heading in _OF_DROPS if heading not in hidden]


def terminal_headings(rows: Collection[Mapping[str, Any]], objective: str | None) -> list[str]:
    """The few that fit in 80 characters."""
    first = max(rows, key=lambda row: row["sum_se"] is not None)
    spread = ["spread"] if any(row["seeds"] > 1 for row in rows) else []
    if "reward" in first:
        if first["delay_s"] is None:
            return ["score", *spread, "delivered SE", "new links a second"]
        cost = "new links a second" if first["power_drawn_w"] is None else "power drawn (W)"
        return ["score", *spread, "delay (ms)", "throughput (Mbit/s)", cost]
    own = {"max-min": "lowest user SE", "energy": "efficiency (Mbit/J)", None: "worst share"}
    floors = [] if first.get("floors_missed") is None else ["floors missed"]
    return [
        "share",
        *spread,
        *(_side_by_side(rows) or ["sum SE"]),
        own.get(objective, "5th percentile user SE"),
        *floors,
        "time (ms)",
    ]


def cells(headings: Sequence[str], rows: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """Each entry's name, and its cells under these headings."""
    return [[name, *(COLUMNS[heading].cell(row) for heading in headings)] for name, row in rows.items()]


def _interval(half: float | None, form: str) -> str:
    return "" if half is None else f"±{half:{form}}"


def milliseconds(seconds: float | None) -> str:
    return NO_FIGURE if seconds is None else f"{seconds * 1e3:,.{0 if seconds > 0.01 else 2}f}"
