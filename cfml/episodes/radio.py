"""One episode's radio at its present step, on the statistics, the limits and the audit of the static pipeline."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cfml.association.limits import limits_of, within
from cfml.config import Config
from cfml.episodes.state import PowerRule
from cfml.episodes.worlds import Moment, Worlds
from cfml.pipeline.pipeline import Pipeline
from cfml.power.goal import Goal, nats_and_drawn_w, open_goal
from cfml.power.optimum import optimised
from cfml.power.steps import Effort
from cfml.statistics.choose import audit_statistics, policy_statistics
from cfml.statistics.statistics import audit, radiated_mw
from cfml.support.arrays import Bools, Floats
from cfml.system.drop import Drop
from cfml.system.radio_network import RadioNetwork, build_network

Answer = TypeVar("Answer")
_MOST_REMEMBERED = 200_000
"""Links in all the answers that one `Memory` keeps."""


class Sent(NamedTuple):
    serves: Bools
    power_mw: Floats
    se: Floats
    power_drawn_w: float
    """With every AP that carries nothing asleep."""


class Memory:
    """Answers that hold for as long as a network does. With still users and few files, most steps repeat one."""

    def __init__(self) -> None:
        self.network: RadioNetwork | None = None
        self.answers: dict[bytes, object] = {}

    def recalled(self, network: RadioNetwork, key: bytes, work: Callable[[], Answer]) -> Answer:
        if network is not self.network or len(self.answers) * network.gains.size > _MOST_REMEMBERED:
            self.network, self.answers = network, {}
        if key not in self.answers:
            self.answers[key] = work()
        return self.answers[key]  # type: ignore[return-value]


class Radio:
    def __init__(self, worlds: Worlds, number: int, pipeline: Pipeline, goal: Goal) -> None:
        """The pipeline assigns the pilots, once, on the first gains that are seen."""
        self.config, self.goal, self.memory = pipeline.config, goal, Memory()
        self.worlds, self.number, self.time = worlds, number, 0
        self.start, self.moments = worlds.world(number)
        self.moment: Moment = next(self.moments)
        seen = None if self.moment.seen_db is self.moment.gains_db else self.moment.seen_db
        first = replace(self.start, gains_db=self.moment.gains_db, seen_gains_db=seen)
        chosen = pipeline.choose([first])[0]
        self.seen, self.truth = chosen.seen, chosen.truth
        self.limits, self.sees_every_link = limits_of(self.seen), self.seen.gains.all()

    def __getstate__(self) -> dict[str, Any]:
        """A generator cannot be copied. The copy draws its moments again, up to the present one."""
        return vars(self) | {"moments": None}

    def advance(self) -> None:
        self.time += 1
        self.moments = self.moments or islice(self.worlds.world(self.number).moments, self.time, None)
        before, now = self.moment, next(self.moments)
        self.moment, is_exact = now, now.seen_db is now.gains_db
        has_moved = not np.array_equal(now.user_positions, before.user_positions)  # type: ignore[arg-type]
        if (
            has_moved and self.config.system.fading_model.positions
        ) or now.gains_db.tobytes() != before.gains_db.tobytes():
            self.truth = self._network(now.gains_db, now.user_positions)
        if is_exact or now.seen_db.tobytes() != before.seen_db.tobytes():
            self._see(self.truth if is_exact else self._network(now.seen_db, None))

    def _see(self, network: RadioNetwork) -> None:
        if network is self.seen:
            return
        has_every_link = network.gains.all()
        if not (has_every_link and self.sees_every_link):
            self.limits = limits_of(network)  # they depend only on which links are missing
        self.seen, self.sees_every_link = network, has_every_link

    def _network(self, gains_db: Floats, user_positions: Floats | None) -> RadioNetwork:
        start = self.start
        drop = Drop(gains_db, start.cluster, start.ap_positions, user_positions, start.seed, start.index)
        return build_network(drop, self.config.system, self.truth.pilot)

    def send(self, power_mw: Floats) -> Sent:
        """What `score` makes of these powers on the true gains. A link with no power is not nulled."""
        return self.memory.recalled(self.truth, power_mw.tobytes(), lambda: self._sent(power_mw))

    def _sent(self, power_mw: Floats) -> Sent:
        config, serves = self.config, power_mw > 0
        serves = serves if self.seen is self.truth and self.sees_every_link else within(self.truth, serves)
        statistics = audit_statistics(policy_statistics(self.truth, serves, config), config)
        eta = audit(statistics, statistics.direction.eta(power_mw))[0]
        drawn_w = nats_and_drawn_w(statistics, eta, self.goal)[1] if config.system.direction.has_power_model else 0.0
        return Sent(serves, radiated_mw(statistics, eta), statistics.direction.se(eta), drawn_w)


class Waterfill:
    """The optimal powers on the seen gains, for the configuration's objective or for a weighted sum."""

    def __init__(self, config: Config) -> None:
        self.config, self.memories = config, dict[int, Memory]()
        self.effort = Effort(config.power.tolerance, config.power.iterations)
        self.goal = open_goal(config)
        self.sum = open_goal(config.model_copy(update=config.for_objective("sum")))

    def rule(self, weights: Floats | None = None) -> PowerRule:
        def power(networks: list[RadioNetwork], serves: Bools) -> Floats:
            return np.array([self._power(row, each, serves[row], weights) for row, each in enumerate(networks)])

        return power

    def _power(self, row: int, network: RadioNetwork, serves: Bools, weights: Floats | None) -> Floats:
        own = None if weights is None else weights[row] / (weights[row].max() or 1)
        key = serves.tobytes() + (b"" if own is None else own.tobytes())
        memory = self.memories.setdefault(row, Memory())
        return memory.recalled(network, key, lambda: self._solved(network, serves, own))

    def _solved(self, network: RadioNetwork, serves: Bools, weights: Floats | None) -> Floats:
        if not serves.any():
            return np.zeros(serves.shape)
        statistics = policy_statistics(network, serves, self.config)
        goal = self.goal if weights is None else self.sum._replace(weights=weights)
        return radiated_mw(statistics, optimised(statistics, goal, self.effort, restarts=True).eta)
