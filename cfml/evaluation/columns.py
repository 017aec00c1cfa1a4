"""The columns of a comparison's tables: how each is written, what it means, and when it is shown."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from cfml.config import load_config
from cfml.evaluation.metrics import VIOLATION


class Column(NamedTuple):
    cell: Callable[[Mapping[str, Any]], str]
    meaning: str


_OF_DROPS = {
    "sum SE": Column(
        lambda row: f"{row['sum_se']:.2f}" + _interval(row["sum_se_ci95"], ".1f"),
        "The users' spectral efficiencies added up, in bit/s/Hz: the mean over the drops, with its 95% interval.",
    ),
    "share": Column(
        lambda row: f"{row['share']:.2%}" + _interval(row["share_ci95"] and 100 * row["share_ci95"], ".2f"),
        "The objective over the optimum's on the same drop: the mean, with its paired 95% interval.",
    ),
    "seeds": Column(lambda row: str(row["seeds"]), "The models behind the entry. Its figures are over all of them."),
    "spread": Column(
        lambda row: "–" if row["share_std"] is None else f"{100 * row['share_std']:.2f}",
        "The standard deviation of the share from seed to seed, in points. The intervals are over the drops alone.",
    ),
    "5th": Column(lambda row: f"{row['share_p5']:.2%}", "The share that one drop in twenty falls below."),
    "worst": Column(lambda row: f"{row['share_worst']:.2%}", "The share on the worst drop."),
    "5th user SE": Column(
        lambda row: f"{row['user_se_p5']:.2f}", "The SE that one user in twenty falls below, over all drops."
    ),
    "min SE": Column(
        lambda row: f"{row['min_se']:.2f}",
        "The mean over the drops of each drop's lowest SE. As a mean of minima, it can exceed the 5th user SE.",
    ),
    "Jain": Column(lambda row: f"{row['jain']:.2f}", "Jain's index of the users' SEs: 1 if all are equal."),
    "Mbit/J": Column(lambda row: f"{row['energy_efficiency'] / 1e6:.2f}", "The mean energy efficiency."),
    "watts": Column(lambda row: f"{row['power_drawn_w']:.1f}", "The mean power that the APs and their fronthaul draw."),
    "floors missed": Column(
        lambda row: f"{row['floors_missed']:.1%}",
        "The drops in which some user gets less than min_se. An entry can beat the optimum by missing floors.",
    ),
    "shortfall": Column(
        lambda row: f"{row['shortfall']:.1%} ({row['shortfall_worst']:.1%})",
        "How far below its floor the worst user is: the mean over those drops, and the most.",
    ),
    "overshoot": Column(
        lambda row: f"{row['overshoot_worst']:.1%}",
        "The most that any AP or uplink user was asked for beyond its power. It was scaled down before measuring.",
    ),
    "violations": Column(
        lambda row: f"{row['violations']:.1%}",
        f"The drops in which an AP was asked for over {VIOLATION:.1%} more than its power, and was scaled down.",
    ),
    "ms": Column(
        lambda row: milliseconds(row["seconds"]),
        "The median time for one drop on its own, on one thread: pilots, links, statistics and powers.",
    ),
    "ms without statistics": Column(
        lambda row: milliseconds(row["seconds_without_statistics"]), "The same for the links and the powers alone."
    ),
    "ms batched": Column(
        lambda row: milliseconds(row["seconds_batched"]), "A drop's part of a batch's time. Only models run in batches."
    ),
    "sent": Column(
        lambda row: "all" if row["exchanged"] is None else f"{row['exchanged']:,}",
        "The numbers that each cluster sends to decide for itself; or all, if every gain must be in one place.",
    ),
    "parameters": Column(
        lambda row: "–" if row["parameters"] is None else f"{row['parameters']:,}", "The weights of the networks used."
    ),
}
_OF_EPISODES = {
    "score": Column(
        _OF_DROPS["share"].cell,
        "The reward against the reference's on the same episodes, with its paired 95% interval. 105% is 5% more "
        "reward, or 5% less cost.",
    ),
    "reward": Column(lambda row: f"{row['reward']:.4g}", "The mean reward of a step."),
    "SE": Column(
        lambda row: f"{row['sum_se']:.2f}", "The users' delivered spectral efficiencies added up, in bit/s/Hz."
    ),
    "new links": Column(lambda row: f"{row['new_links_per_s']:.1f}", "The links that are set up in a second."),
    "delay": Column(
        lambda row: milliseconds(row["delay_s"]),
        "The mean time in ms from a file's arrival to its last bit, or to the episode's end if it is unfinished.",
    ),
    "95th delay": Column(lambda row: milliseconds(row["delay_p95_s"]), "The delay that one file in twenty exceeds."),
    "Mbit/s": Column(
        lambda row: f"{row['throughput_mbps']:.1f}", "The mean perceived throughput: a file's bits over its delay."
    ),
    "5th Mbit/s": Column(
        lambda row: f"{row['throughput_p5_mbps']:.1f}", "The perceived throughput that one file in twenty falls below."
    ),
    "ms a step": Column(
        lambda row: milliseconds(row["seconds"]), "The mean time of a step, with the simulator's part."
    ),
}
COLUMNS = _OF_DROPS | _OF_EPISODES
_ENERGY, _FLOORS = ("Mbit/J", "watts"), ("floors missed", "shortfall")
_SEEDS = ("seeds", "spread")
_LEADERBOARD = ("share", *_SEEDS, "5th", "worst", "violations", "ms", "ms batched", "sent", "parameters")


def episode_headings(rows: Collection[Mapping[str, Any]]) -> list[str]:
    headings = ["score", *_SEEDS * any(row["seeds"] > 1 for row in rows), "reward", "SE", "new links"]
    headings += ["delay", "95th delay", "Mbit/s", "5th Mbit/s"] * all(row["delay_s"] is not None for row in rows)
    headings += ["watts"] * all(row["power_drawn_w"] is not None for row in rows)
    return [*headings, "ms a step", "parameters"]


def leaderboard_headings(rows: Collection[Mapping[str, Any]]) -> list[str]:
    if any("reward" in row for row in rows):
        return episode_headings(rows)
    has_seeds = any(row["seeds"] > 1 for row in rows)
    return [heading for heading in _LEADERBOARD if has_seeds or heading not in _SEEDS]


def report_headings(summary: Mapping[str, Any]) -> list[str]:
    hidden = ["violations", "parameters", *(() if load_config(summary["config"]).criterion.prices_energy else _ENERGY)]
    hidden += _FLOORS * (next(iter(summary["policies"].values()))["floors_missed"] is None)
    if all(row["seeds"] == 1 for row in summary["policies"].values()):
        hidden += _SEEDS
    return [heading for heading in _OF_DROPS if heading not in hidden]


def cells(headings: Sequence[str], rows: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """Each entry's name, and its cells under these headings."""
    return [[name, *(COLUMNS[heading].cell(row) for heading in headings)] for name, row in rows.items()]


def _interval(half: float | None, form: str) -> str:
    return "" if half is None else f"±{half:{form}}"


def milliseconds(seconds: float | None) -> str:
    return "–" if seconds is None else f"{seconds * 1e3:,.{0 if seconds > 0.01 else 2}f}"
