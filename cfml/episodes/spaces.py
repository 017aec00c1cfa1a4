"""Between the simulator and an agent's arrays: situations as observations, and actions as decisions."""

from dataclasses import replace

import numpy as np

from cfml.config import Config
from cfml.config.episode import ActionKind
from cfml.episodes.radio import Waterfill
from cfml.episodes.state import Decision, Situation, Step
from cfml.pipeline.pipeline import Pipeline
from cfml.support.arrays import Bools, Floats, as_array
from cfml.support.errors import InputError
from cfml.system.radio_network import RadioNetwork

Observation = dict[str, np.ndarray]
DB_FOR_A_UNIT, GAIN_RANGE, LONGEST_QUEUE = 20.0, (-4.0, 8.0), 20.0
BY_AP = ("gains", "links", "link_wait", "awake", "wake_wait", "cluster")
"""The observations that have a row for each AP. The others have an entry for each user."""
_SE_FOR_A_UNIT, _HIGHEST_SE = 10.0, 100.0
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
        "queues": np.log2(1 + situation.queue_bits / episode.file_bits).clip(
            max=LONGEST_QUEUE if episode.has_files else 1
        ),
        "se": np.minimum(situation.se / _SE_FOR_A_UNIT, _HIGHEST_SE),
    }
    return {name: values.astype(np.float32) for name, values in arrays.items()}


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


class Actions:
    """Any numbers make a decision: they are clipped to between −1 and 1, and then kept within the limits."""

    def __init__(self, config: Config, kind: ActionKind) -> None:
        self.config, self.kind, self.waterfill = config, kind, Waterfill(config)
        aps, users = config.system.aps, config.system.users
        self.size = users if kind == "weights" else aps * users + aps
        self.pipeline = Pipeline.named(config, "epa") if kind == "weights" and config.association != "learned" else None
        if kind == "weights" and self.pipeline is None:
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
            return Decision(wanted, awake, self.waterfill.rule())
        shares = np.square(wanted.clip(min=0))

        def power(networks: list[RadioNetwork], serves: Bools) -> Floats:
            asked = shares * serves
            return system.power_limit_mw * asked / np.maximum(asked.sum(system.direction.links_axis, keepdims=True), 1)

        return Decision(wanted, awake, power)

    def weighted(self, weights: Floats, situation: Situation) -> Decision:
        """Every AP stays awake, and the association rule links the users that have data and a weight."""
        assert self.pipeline is not None
        weights = weights * (situation.queue_bits > 0)
        links = [self.pipeline.associate(among(*each)) for each in zip(situation.networks, weights > 0, strict=True)]
        return Decision(np.array(links, float), np.ones_like(situation.awake), self.waterfill.rule(weights))


def among(network: RadioNetwork, users: Bools) -> RadioNetwork:
    """With no link to any other user."""
    if users.all():
        return network
    drop = replace(network.drop, gains_db=np.where(users, network.drop.gains_db, -np.inf))
    return replace(network, drop=drop, gains=network.gains * users)
