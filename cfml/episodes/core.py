"""The simulator behind every environment and rule: a batch of episodes, stepped together.

In a step, files arrive; the agent decides; APs and links that were asked for begin to come up, and the others go at
once; and the links that are ready carry data to the users that have any.
"""

from collections.abc import Sequence

import numpy as np

from cfml.association.limits import fitted
from cfml.episodes.radio import Radio
from cfml.episodes.state import Decision, Situation, Step
from cfml.episodes.worlds import Worlds
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread
from cfml.power.goal import open_goal, utility_nats
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import InputError


class Episodes:
    def __init__(self, worlds: Worlds) -> None:
        self.worlds, self.config, self.goal = worlds, worlds.config, open_goal(worlds.config)
        self.pipeline = Pipeline.named(self.config, "epa", "strongest")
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
        with one_thread():
            self.radios = [Radio(self.worlds.world(number), self.pipeline, self.goal) for number in numbers]
        count, aps, users = shape = len(numbers), self.config.system.aps, self.config.system.users
        self.cluster = np.array([radio.truth.drop.cluster for radio in self.radios])
        self.pilot = np.array([radio.truth.pilot for radio in self.radios])
        self.links, self.link_wait = np.zeros(shape, bool), np.zeros(shape, np.int64)
        self.awake, self.wake_wait = np.ones((count, aps), bool), np.zeros((count, aps), np.int64)
        self.queue_bits = np.full((count, users), 0.0 if self.config.episode.has_files else np.inf)
        self.se, self.time = np.zeros((count, users)), 0
        return self._begin_step()

    def step(self, decision: Decision) -> tuple[Step, Situation]:
        episode = self.config.episode
        links = self._fitting(decision.wanted)
        awake = decision.awake | links.any(axis=2)
        new_links, wakings = links & ~self.links, awake & ~self.awake
        link_wait = np.where(new_links, episode.in_steps(episode.link_delay_s), self.link_wait * links)
        wake_wait = np.where(wakings, episode.in_steps(episode.wake_delay_s), self.wake_wait * awake)
        ready = links & (link_wait == 0) & (wake_wait == 0)[..., None] & (self.queue_bits > 0)[:, None]
        serves, power_mw, self.se, drawn_w = self._sent(decision, ready)
        asleep_w, awake_w = self.goal.watts[:2]
        drawn_w = drawn_w + (awake_w - asleep_w) * (awake & ~serves.any(axis=2)).sum(axis=1)

        bits_per_se = self.config.energy.bandwidth_hz * episode.step_s
        served_bits = np.minimum(self.se * bits_per_se, self.queue_bits)
        objective = self._objective(served_bits / bits_per_se, drawn_w)
        self.queue_bits = self.queue_bits - served_bits
        offered = self.config.system.users * episode.files_per_s * episode.file_bits
        backlog_s = self.queue_bits.sum(axis=1) / offered if episode.has_files else np.zeros(len(links))
        link_count, waking_count = new_links.sum(axis=(1, 2)), wakings.sum(axis=1)
        step = Step(
            true_gains_db=np.array([radio.moment.gains_db for radio in self.radios]),
            cluster=self.cluster,
            pilot=self.pilot,
            serves=serves,
            power_mw=power_mw,
            se=self.se,
            awake=awake,
            new_links=link_count,
            wakings=waking_count,
            power_drawn_w=drawn_w,
            arrived_bits=self.arrived_bits,
            served_bits=served_bits,
            queue_bits=self.queue_bits,
            reward_rate=episode.rate_weight * objective,
            reward_links=-episode.link_cost * link_count,
            reward_wakings=-episode.wake_cost * waking_count,
            reward_energy=-episode.energy_weight * drawn_w,
            reward_delay=-episode.delay_weight * backlog_s,
        )
        self.links, self.link_wait = links, np.maximum(link_wait - 1, 0)
        self.awake, self.wake_wait = awake, np.maximum(wake_wait - 1, 0)
        self.time += 1
        for radio in self.radios:
            radio.advance()
        return step, self._begin_step()

    def _begin_step(self) -> Situation:
        files = np.array([radio.moment.files for radio in self.radios], np.float64)
        self.arrived_bits = files * self.config.episode.file_bits
        self.queue_bits = self.queue_bits + self.arrived_bits
        seen_db, networks = (
            np.array([radio.moment.seen_db for radio in self.radios]),
            [radio.seen for radio in self.radios],
        )
        held = self.links, self.link_wait, self.awake, self.wake_wait
        return Situation(self.time, seen_db, self.cluster, self.pilot, *held, self.queue_bits, self.se, networks)

    def _fitting(self, wanted: Floats) -> Bools:
        limits, gains = [radio.limits for radio in self.radios], np.array([radio.seen.gains for radio in self.radios])
        episodes = zip(limits, (wanted > 0) & (gains > 0), gains, wanted, strict=True)
        return np.array([fitted(*each, cover=False) for each in episodes])

    def _sent(self, decision: Decision, ready: Bools) -> list[np.ndarray]:
        power_mw = decision.power([radio.seen for radio in self.radios], ready) * ready
        sent = [radio.send(each) for radio, each in zip(self.radios, power_mw, strict=True)]
        return [np.array(field) for field in zip(*sent, strict=True)]

    def _objective(self, se: Floats, drawn_w: Floats) -> Floats:
        """Of the SE that was delivered. Every user with data counts if any AP can reach it, served or not."""
        config, goal = self.config, self.goal
        if config.criterion.prices_energy:
            return config.energy.bandwidth_hz * se.sum(axis=1) / np.maximum(drawn_w, 1e-300)
        if not config.is_fair:
            return (se * goal.weights).sum(axis=1)
        counts = (self.queue_bits > 0) & np.array([radio.truth.gains.any(axis=0) for radio in self.radios])
        nats = np.log(2) / config.system.prelog
        users = zip(counts, np.expm1(se * nats), strict=True)
        return np.array([utility_nats(goal._replace(weights=1.0 * each)[:], sinr) for each, sinr in users]) / nats
