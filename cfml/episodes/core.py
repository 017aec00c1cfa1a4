"""The simulator behind every environment and rule: a batch of episodes, stepped together.

In a step, files arrive; the agent decides; APs and links that were asked for begin to come up, and the others go at
once; and the links that are ready carry data to the users that have any.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfml.config import Config
from cfml.episodes.radio import Radio
from cfml.episodes.state import Decision, Situation, Step, granted
from cfml.episodes.worlds import Worlds
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread
from cfml.power.goal import open_goal, utility_nats
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import InputError


class Payoff(NamedTuple):
    """What comes of some rates and watts: the queues, and the parts of the reward that depend on those."""

    served_bits: Floats
    queue_bits: Floats
    reward_rate: Floats
    reward_energy: Floats
    reward_delay: Floats


class Episodes:
    situation: Situation

    def __init__(self, worlds: Worlds) -> None:
        self.worlds, self.config, self.goal = worlds, worlds.config, open_goal(worlds.config)
        self.radios: list[Radio] = []
        self.time = 0

    @property
    def is_over(self) -> bool:
        return self.time == self.config.episode.steps

    def check_running(self) -> None:
        if not self.radios or self.is_over:
            raise InputError("the episode is over, or has not begun; call reset first")

    def reset(self, numbers: Sequence[int]) -> Situation:
        """Every AP starts awake, and with no link."""
        pipeline = Pipeline.named(self.config, "epa", "strongest")
        with one_thread():
            self.radios = [Radio(self.worlds, number, pipeline, self.goal) for number in numbers]
        count, aps, users = shape = len(numbers), self.config.system.aps, self.config.system.users
        self.cluster = np.array([radio.truth.drop.cluster for radio in self.radios])
        self.pilot = np.array([radio.truth.pilot for radio in self.radios])
        self.links, self.link_wait = np.zeros(shape, bool), np.zeros(shape, np.int64)
        self.awake, self.wake_wait = np.ones((count, aps), bool), np.zeros((count, aps), np.int64)
        self.queue_bits = np.full((count, users), 0.0 if self.config.episode.has_files else np.inf)
        self.se, self.time = np.zeros((count, users)), 0
        return self._begin_step()

    def step(self, decision: Decision) -> tuple[Step, Situation]:
        return self.act(decision), self.advance()

    def act(self, decision: Decision) -> Step:
        """The first half of a step. The radios stay at its gains until `advance`."""
        episode = self.config.episode
        links, link_wait, awake, wake_wait, ready = granted(decision, self.situation, episode)
        new_links, wakings = (links & ~self.links).sum(axis=(1, 2)), (awake & ~self.awake).sum(axis=1)
        power_mw = decision.power(self.situation.networks, ready) * ready
        serves, power_mw, self.se, drawn_w = self._sent(self.radios, power_mw, awake)
        payoff = self._payoff(self.radios, self.se, drawn_w, self.queue_bits)
        self.queue_bits = payoff.queue_bits
        self.links, self.link_wait = links, np.maximum(link_wait - 1, 0)
        self.awake, self.wake_wait = awake, np.maximum(wake_wait - 1, 0)
        return Step(
            true_gains_db=np.array([radio.moment.gains_db for radio in self.radios]),
            cluster=self.cluster,
            pilot=self.pilot,
            serves=serves,
            power_mw=power_mw,
            se=self.se,
            awake=awake,
            new_links=new_links,
            wakings=wakings,
            power_drawn_w=drawn_w,
            arrived_bits=self.arrived_bits,
            reward_links=-episode.link_cost * new_links,
            reward_wakings=-episode.wake_cost * wakings,
            **payoff._asdict(),
        )

    def advance(self) -> Situation:
        self.time += 1
        for radio in self.radios:
            radio.advance()
        return self._begin_step()

    def rewards_with(self, rows: Ints, power_mw: Floats) -> Floats:
        """After `act`: the rewards for rate, energy and delay that these episodes would have had with other powers."""
        radios = [self.radios[row] for row in rows]
        _, _, se, drawn_w = self._sent(radios, power_mw, self.awake[rows])
        payoff = self._payoff(radios, se, drawn_w, self.situation.queue_bits[rows])
        return payoff.reward_rate + payoff.reward_energy + payoff.reward_delay

    def _begin_step(self) -> Situation:
        files = np.array([radio.moment.files for radio in self.radios], np.float64)
        self.arrived_bits = files * self.config.episode.file_bits
        self.queue_bits = self.queue_bits + self.arrived_bits
        seen_db = np.array([radio.moment.seen_db for radio in self.radios])
        held = self.links, self.link_wait, self.awake, self.wake_wait
        radio = [radio.seen for radio in self.radios], [radio.limits for radio in self.radios]
        self.situation = Situation(
            self.time, seen_db, self.cluster, self.pilot, *held, self.queue_bits, self.se, *radio
        )
        return self.situation

    def _sent(self, radios: list[Radio], power_mw: Floats, awake: Bools) -> tuple[Bools, Floats, Floats, Floats]:
        """The fields of `Sent`. An AP that is awake draws power even if it carries nothing."""
        sent = [radio.send(each) for radio, each in zip(radios, power_mw, strict=True)]
        serves, power_mw, se, drawn_w = map(np.array, zip(*sent, strict=True))
        asleep_w, awake_w = self.goal.watts[:2]
        return serves, power_mw, se, drawn_w + (awake_w - asleep_w) * (awake & ~serves.any(axis=2)).sum(axis=1)

    def _payoff(self, radios: list[Radio], se: Floats, drawn_w: Floats, queue_bits: Floats) -> Payoff:
        episode = self.config.episode
        bits_per_se = self.config.energy.bandwidth_hz * episode.step_s
        served_bits = np.minimum(se * bits_per_se, queue_bits)
        objective = self._objective(radios, served_bits / bits_per_se, drawn_w, queue_bits > 0)
        queue_bits = queue_bits - served_bits
        delay_cost = delay_costs(queue_bits, self.config).sum(axis=1)
        return Payoff(
            served_bits, queue_bits, episode.rate_weight * objective, -episode.energy_weight * drawn_w, -delay_cost
        )

    def _objective(self, radios: list[Radio], se: Floats, drawn_w: Floats, has_data: Bools) -> Floats:
        """Of the SE that was delivered. Every user with data counts if any AP can reach it, served or not."""
        config, goal = self.config, self.goal
        if config.criterion.prices_energy:
            return config.energy.bandwidth_hz * se.sum(axis=1) / np.maximum(drawn_w, 1e-300)
        if not config.is_fair:
            return (se * goal.weights).sum(axis=1)
        counts = has_data & np.array([radio.truth.gains.any(axis=0) for radio in radios])
        nats = np.log(2) / config.system.prelog
        users = zip(counts, np.expm1(se * nats), strict=True)
        return np.array([utility_nats(goal._replace(weights=1.0 * each)[:], sinr) for each, sinr in users]) / nats


def delay_costs(queue_bits: Floats, config: Config) -> Floats:
    """What each user's queue takes from a step's reward."""
    episode = config.episode
    if not episode.has_files:
        return np.zeros(queue_bits.shape)
    return episode.delay_weight * queue_bits / (episode.total_files_per_s(config.system.users) * episode.file_bits)
