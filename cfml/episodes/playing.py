"""Running an agent through whole episodes, and the figures that come of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfml.config import Config
from cfml.episodes.agents import Agent
from cfml.episodes.core import Episodes
from cfml.episodes.own_reward import Reward, own_rewards
from cfml.episodes.spaces import infos
from cfml.episodes.state import Situation, Step
from cfml.episodes.worlds import Worlds
from cfml.pipeline.pipeline import batches
from cfml.pipeline.workers import one_thread
from cfml.support import compiling
from cfml.support.arrays import Bools, Floats
from cfml.support.errors import InputError
from cfml.support.progress import Activity

_BATCH_LINKS = 100_000
_MOST_FILES = 20_000_000
_KEPT = ("se", "new_links", "wakings", "awake", "power_drawn_w", "arrived_bits", "served_bits")


class Files(NamedTuple):
    """One entry for each file. An unfinished one counts with the time and the bits that it has had."""

    delay_s: Floats
    """From its arrival to its last bit."""
    throughput_mbps: Floats
    """Its bits over that time."""
    is_finished: Bools
    user_throughput_mbps: Floats
    """This alone has an entry for each user that had any file in an episode: the mean over its files."""


class Played(NamedTuple):
    """The first six are means over the steps, one for each episode."""

    reward: Floats
    sum_se: Floats
    """Of the data that was delivered."""
    new_links_per_s: Floats
    wakings_per_s: Floats
    awake_share: Floats
    power_drawn_w: Floats
    user_se: Floats
    """Episodes × users: the mean of what was delivered."""
    files: Files
    seconds: float
    """For a step of one episode, with the simulator's part."""


def steps_of(agent: Agent, episodes: Episodes, numbers: Sequence[int]) -> Iterator[Step]:
    situation: Situation = episodes.reset(numbers)
    while not episodes.is_over:
        step, situation = episodes.step(agent.decide(situation))
        yield step


def episodes_to_play(worlds: Worlds, asked: int) -> int:
    """Those that would only repeat others are left out."""
    return asked if worlds.varies or worlds.size is None else min(asked, worlds.size)


def batch_size(agent: Agent, config: Config) -> int:
    return min(agent.batch_size, max(_BATCH_LINKS // (config.system.aps * config.system.users), 1))


def play(agent: Agent, worlds: Worlds, count: int, own: Reward | None = None) -> Played:
    """The first episodes of the worlds' split, perhaps under the user's `own` reward."""
    config, episode = worlds.config, worlds.config.episode
    expected = (
        episode.has_files * episode.total_files_per_s(config.system.users) * episode.step_s * episode.steps * count
    )
    if expected > _MOST_FILES:
        raise InputError(
            f"these episodes have about {expected:.3g} files, over the maximum of {_MOST_FILES:,} that a comparison "
            "follows; lower episode.files_per_s, or play fewer or shorter episodes"
        )
    episodes, means, user_se, files = Episodes(worlds), [], [], []
    with Activity("playing episodes", count * episode.steps) as activity, one_thread():
        started = compiling.working_time()
        for numbers in batches(range(count), batch_size(agent, config)):
            rows = []
            for step in steps_of(agent, episodes, numbers):
                reward = step.reward if own is None else own_rewards(own, infos(step, config))
                rows.append([reward, *(getattr(step, name) for name in _KEPT)])
                activity.advance(len(numbers))
            reward, se, links, wakings, awake, watts, arrived, served = map(np.array, zip(*rows, strict=True))
            by_user = served / (config.energy.bandwidth_hz * episode.step_s)
            delivered = by_user.sum(axis=2)
            user_se.append(by_user.mean(axis=0))
            by_step = reward, delivered, links / episode.step_s, wakings / episode.step_s, awake.mean(axis=2), watts
            means.append(np.mean(by_step, axis=1))
            queues = zip(*(each.reshape(episode.steps, -1).T for each in (arrived, served, se)), strict=True)
            files += [files_of(arrivals, service, rates, config) for arrivals, service, rates in queues]
        seconds = (compiling.working_time() - started) / (count * episode.steps)
    reward, delivered, links, wakings, awake, watts = np.concatenate(means, axis=1)
    all_files = Files(*map(np.concatenate, zip(*files, strict=True)))
    return Played(reward, delivered, links, wakings, awake, watts, np.concatenate(user_se), all_files, seconds)


def files_of(arrived_bits: Floats, served_bits: Floats, se: Floats, config: Config) -> Files:
    """One user's, from its steps. They are served in the order in which they came."""
    episode, size = config.episode, config.episode.file_bits
    arrival = np.repeat(np.arange(len(se)), np.rint(arrived_bits / size).astype(np.int64))
    last_bit, served = size * np.arange(1, len(arrival) + 1), np.concatenate([[0], served_bits.cumsum()])
    step = np.searchsorted(served[1:], last_bit - 1e-6 * size)
    is_finished, step = step < len(se), np.minimum(step, len(se) - 1)
    within_step_s = (last_bit - served[step]) / np.maximum(config.energy.bandwidth_hz * se[step], 1e-200)
    delay_s = np.where(
        is_finished, (step - arrival) * episode.step_s + within_step_s, (len(se) - arrival) * episode.step_s
    )
    throughput = (served[-1] - last_bit + size).clip(0, size) / delay_s / 1e6
    return Files(delay_s, throughput, is_finished, throughput.mean(keepdims=True) if len(arrival) else throughput)


def figures(played: Played, config: Config) -> dict[str, float]:
    """NaN where they do not apply: those of files under full-buffer traffic, and of energy on the uplink."""
    files, has_files = played.files, len(played.files.delay_s) > 0
    found = {name: float(getattr(played, name).mean()) for name in Played._fields[:6]}
    watts = found["power_drawn_w"] if config.system.direction.has_power_model else np.nan
    return found | {
        "power_drawn_w": watts,
        "energy_j": watts * config.episode.steps * config.episode.step_s,
        "energy_efficiency": config.energy.bandwidth_hz * found["sum_se"] / watts if watts else np.nan,
        "delay_s": files.delay_s.mean() if has_files else np.nan,
        "delay_p95_s": np.percentile(files.delay_s, 95) if has_files else np.nan,
        "throughput_mbps": files.throughput_mbps.mean() if has_files else np.nan,
        "throughput_p5_mbps": np.percentile(files.throughput_mbps, 5) if has_files else np.nan,
        "unfinished": 1 - files.is_finished.mean() if has_files else np.nan,
        "seconds": played.seconds,
        "user_throughput_p5_mbps": np.percentile(files.user_throughput_mbps, 5) if has_files else np.nan,
    }
