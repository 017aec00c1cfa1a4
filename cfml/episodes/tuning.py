"""A rule's best parameters on validation episodes, and those along its trade-off."""

from typing import NamedTuple

from cfml.config import Config
from cfml.episodes.own_reward import Reward
from cfml.episodes.playing import figures, play
from cfml.episodes.rules import Parameters, Rule
from cfml.episodes.worlds import Worlds
from cfml.support.progress import Activity

_POINTS = 6
"""On a trade-off's curve."""


class TradeOff(NamedTuple):
    """Two of `figures`: a cost, and what it buys."""

    cost: str
    gain: str
    sign: int
    """1 if more of the gain is better."""


class Tuned(NamedTuple):
    best: Parameters
    reward: float
    front: list[Parameters]
    """Some of those tried that no other beat on both sides of the trade-off, from the cheapest up."""


def trade_off(config: Config) -> TradeOff:
    if not config.episode.has_files:
        return TradeOff("new_links_per_s", "sum_se", 1)
    return TradeOff("power_drawn_w" if config.system.direction.has_power_model else "new_links_per_s", "delay_s", -1)


def tune(kind: type[Rule], worlds: Worlds, episodes: int, rounds: int, own: Reward | None = None) -> Tuned:
    """One parameter at a time, each takes the value with the highest mean reward, for so many rounds at most."""
    config, tried = worlds.config, dict[tuple[float, ...], dict[str, float]]()
    best = {name: values[0] for name, values in kind.grid.items()}

    def reward(parameters: Parameters) -> float:
        if (key := tuple(parameters.values())) not in tried:
            tried[key] = figures(play(kind(config, parameters), worlds, episodes, own), config)
            activity.advance()
        return tried[key]["reward"]

    with Activity("tuning a rule", unit="trials") as activity:
        for _ in range(rounds):
            before = best
            for name, values in kind.grid.items():
                if name not in kind.idle_parameters(config):
                    best = max([best, *(best | {name: value} for value in values)], key=reward)
            if best == before:
                break
    cost, gain, sign = trade_off(config)
    front: list[tuple[float, ...]] = []
    for key in sorted(tried, key=lambda key: (tried[key][cost], -sign * tried[key][gain])):
        if not front or sign * tried[key][gain] > sign * tried[front[-1]][gain]:
            front.append(key)
    places = sorted({round(point * (len(front) - 1) / (_POINTS - 1)) for point in range(_POINTS)})
    shown = [key for place, key in enumerate(front) if place in places or key == tuple(best.values())]
    return Tuned(best, reward(best), [dict(zip(kind.grid, key, strict=True)) for key in shown])
