"""Between the simulator and an agent's arrays: situations as observations, and actions as decisions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cfml.association.limits import limits_of
from cfml.config import Config
from cfml.config.episode import ActionKind
from cfml.episodes.filtering import GainFilter
from cfml.episodes.radio import Waterfill
from cfml.episodes.state import Decision, PowerRule, Situation, Step, granted
from cfml.pipeline.pipeline import Pipeline
from cfml.support.arrays import Bools, Floats, Ints, as_array
from cfml.support.errors import InputError
from cfml.system.drop import Drop
from cfml.system.radio_network import RadioNetwork, build_network

Observation = dict[str, np.ndarray]
DB_FOR_A_UNIT, GAIN_RANGE, LONGEST_QUEUE = 20.0, (-4.0, 8.0), 20.0
BY_AP = ("gains", "links", "link_wait", "awake", "wake_wait", "cluster")
"""The observations that have a row for each AP. The others have an entry for each user."""
_SE_FOR_A_UNIT, _HIGHEST_SE = 10.0, 100.0
_LEAST_NUMBER = 1e-30
"""Under the kind `power`, a number above 0 and below this holds a link and gives it no power."""
_FILE_KEYS = ("arrived_bits", "served_bits", "queue_bits")


def observed(situation: Situation, config: Config) -> Observation:
    system, episode = config.system, config.episode
    snr_db = situation.gains_db + 10 * np.log10(system.power_over_noise)
    arrays = {
        "gains": np.clip(snr_db / DB_FOR_A_UNIT, *GAIN_RANGE),
        "links": situation.links,
        "link_wait": situation.link_wait / max(episode.in_steps(episode.link_delay_s), 1),
        "awake": situation.awake,
        "wake_wait": situation.wake_wait / max(episode.in_steps(episode.wake_delay_s), 1),
        "cluster": situation.cluster / system.cluster_count,
        "pilot": situation.pilot / system.pilot_count,
        "queues": queue_levels(situation, config),
        "se": np.minimum(situation.se / _SE_FOR_A_UNIT, _HIGHEST_SE),
    }
    return {name: values.astype(np.float32) for name, values in arrays.items()}


def queue_levels(situation: Situation, config: Config) -> Floats:
    """log2(1 + the queue in files), and 1 under full-buffer traffic."""
    episode = config.episode
    return np.log2(1 + situation.queue_bits / episode.file_bits).clip(max=LONGEST_QUEUE if episode.has_files else 1)


def situation_of(observation: Observation, step: int, config: Config) -> Situation:
    """`observed` undone, for a batch, as far as single precision and the clipping allow."""
    system, episode = config.system, config.episode
    arrays = {name: np.asarray(values, np.float64) for name, values in observation.items()}

    def counted(name: str, whole: int) -> Ints:
        return np.rint(arrays[name] * whole).astype(np.int64)

    gains_db = DB_FOR_A_UNIT * arrays["gains"] - 10 * np.log10(system.power_over_noise)
    gains_db[arrays["gains"] <= GAIN_RANGE[0]] = -np.inf
    cluster, pilot = counted("cluster", system.cluster_count), counted("pilot", system.pilot_count)
    networks = [build_network(Drop(*drop), system, own) for *drop, own in zip(gains_db, cluster, pilot, strict=True)]
    return Situation(
        step,
        gains_db,
        cluster,
        pilot,
        links=arrays["links"] > 0,
        link_wait=counted("link_wait", episode.in_steps(episode.link_delay_s)),
        awake=arrays["awake"] > 0,
        wake_wait=counted("wake_wait", episode.in_steps(episode.wake_delay_s)),
        queue_bits=(2 ** arrays["queues"] - 1) * (episode.file_bits if episode.has_files else np.inf),
        se=_SE_FOR_A_UNIT * arrays["se"],
        networks=networks,
        limits=list(map(limits_of, networks)),
    )


def observation_bounds(config: Config) -> dict[str, tuple[float, float, tuple[int, ...]]]:
    """Each observation's lowest and highest value, and its shape."""
    aps, users = config.system.aps, config.system.users
    return {
        "gains": (*GAIN_RANGE, (aps, users)),
        **dict.fromkeys(("links", "link_wait"), (0, 1, (aps, users))),
        **dict.fromkeys(("awake", "wake_wait", "cluster"), (0, 1, (aps,))),
        "pilot": (0, 1, (users,)),
        "queues": (0, LONGEST_QUEUE, (users,)),
        "se": (0, _HIGHEST_SE, (users,)),
    }


def infos(step: Step, config: Config) -> dict[str, np.ndarray]:
    """Copies, which an agent may keep or change."""
    left_out: tuple[str, ...] = () if config.episode.has_files else _FILE_KEYS
    left_out += () if config.system.direction.has_power_model else ("power_drawn_w",)
    return {name: values.copy() for name, values in step._asdict().items() if name not in left_out}


def row_of(arrays: Mapping[str, np.ndarray], row: int) -> dict[str, Any]:
    return {name: values[row] for name, values in arrays.items()}


class Actions:
    """Any numbers make a decision: they are clipped to between −1 and 1, and then kept within the limits."""

    def __init__(self, config: Config, kind: ActionKind) -> None:
        self.config, self.kind, self.waterfill = config, kind, Waterfill(config)
        self.filter = GainFilter(config, config.episode.power_memory or 0)
        aps, users = config.system.aps, config.system.users
        self.size = users if kind == "weights" else aps * users + aps
        if kind == "weights" and config.association == "learned":
            raise InputError("episode.action=weights is not supported with association=learned; name another rule")

    def checked(self, action: object, count: int | None = None, size: int | None = None, owner: str = "") -> Floats:
        """Episodes × `size`, from one episode's action or from those of `count`."""
        name = f"the action of {owner}" if owner else "the action"
        values, shape = as_array(action, name), (size or self.size,) if count is None else (count, self.size)
        if values.shape != shape:
            parts = "each user" if self.kind == "weights" else "each link, by AP and then by user, and then for each AP"
            raise InputError(f"{name} must have the shape {shape}, with a number for {parts}; it has {values.shape}")
        if np.isnan(values).any():
            raise InputError(f"{name} holds NaN, first at {np.argwhere(np.isnan(values))[0].tolist()}")
        return values.astype(np.float64).reshape(count or 1, -1).clip(-1, 1)

    def decision(self, action: Floats, situation: Situation) -> Decision:
        system = self.config.system
        if self.kind == "weights":
            return self.weighted((action + 1) / 2, situation)
        wanted, awake = action[:, : -system.aps].reshape(-1, system.aps, system.users), action[:, -system.aps :] > 0
        if self.kind == "links":
            return Decision(wanted, awake, self._optimal_power(situation))
        shares = np.square(wanted) * (wanted >= _LEAST_NUMBER)

        def power(networks: list[RadioNetwork], serves: Bools) -> Floats:
            asked = shares * serves
            return system.power_limit_mw * asked / np.maximum(asked.sum(system.direction.links_axis, keepdims=True), 1)

        return Decision(wanted, awake, power)

    def weighted(self, weights: Floats, situation: Situation) -> Decision:
        """Every AP stays awake, and the association rule links the users that have data and a weight."""
        pipeline = Pipeline.named(self.config, "epa")
        weights = weights * (situation.queue_bits > 0)
        links = [pipeline.associate(among(*each)) for each in zip(situation.networks, weights > 0, strict=True)]
        return Decision(np.array(links, float), np.ones_like(situation.awake), self._optimal_power(situation, weights))

    def action(self, decision: Decision, situation: Situation) -> np.ndarray:
        """`decision` undone, in single precision. The kind `links` leaves out the powers."""
        if self.kind == "weights":
            raise InputError("episode.action=weights cannot express this entry's links; use power or links")
        links, _, awake, _, ready = granted(decision, situation, self.config.episode)
        numbers = np.ones(links.shape)
        if self.kind == "power":
            shares = decision.power(situation.networks, ready) * ready / self.config.system.power_limit_mw
            numbers = np.sqrt(shares).clip(_LEAST_NUMBER / 2, 1)
        by_link = np.where(links, numbers, -1).reshape(len(links), -1)
        return np.concatenate([by_link, np.where(awake, 1, -1)], axis=1, dtype=np.float32)

    def _optimal_power(self, situation: Situation, weights: Floats | None = None) -> PowerRule:
        self.filter.follow(situation)
        return self.filter.power(self.waterfill.rule(weights))


def among(network: RadioNetwork, users: Bools) -> RadioNetwork:
    """With no link to any other user."""
    if users.all():
        return network
    drop = replace(network.drop, gains_db=np.where(users, network.drop.gains_db, -np.inf))
    return replace(network, drop=drop, gains=network.gains * users)
