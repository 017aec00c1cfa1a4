"""The two agents that train/reinforce.py trains. Each makes many choices of yes or no, with one small network for all.

An agent describes each choice by a few features, gives it a plain rule's log-odds to start from, and turns the answers
into an action of the kind `links`. Every array's first axis is the episode.
"""

import numpy as np
import torch
from torch import Tensor

Observation = dict[str, np.ndarray]


class Agent(torch.nn.Module):
    features: int
    discount: float

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        linear, tanh = torch.nn.Linear, torch.nn.Tanh
        self.layers = torch.nn.Sequential(
            linear(self.features, width), tanh(), linear(width, width), tanh(), linear(width, 1)
        )
        torch.nn.init.zeros_(self.layers[-1].weight)
        torch.nn.init.zeros_(self.layers[-1].bias)

    def reset(self) -> None:
        """New episodes begin."""

    def described(self, observation: Observation) -> np.ndarray:
        """Episodes × choices × features. The first is the plain rule's log-odds, over 4."""
        raise NotImplementedError

    def action(self, observation: Observation, chosen: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def log_odds(self, features: Tensor) -> Tensor:
        return 4 * (features[..., 0] + self.layers(features)[..., 0])

    @torch.no_grad()
    def forward(self, observation: Observation) -> np.ndarray:
        """The likeliest action, for one episode."""
        batch = {name: values[None] for name, values in observation.items()}
        return self.action(batch, self.log_odds(torch.from_numpy(self.described(batch))).numpy() > 0)[0]


class Sleeper(Agent):
    """It chooses the APs that are awake. Those serve each user with data that they hear nearly as well as any."""

    features, discount = 22, 0.98
    WITHIN, ARRAY_GAIN = 0.5, 15.0
    """The first is 10 dB, in the observation's unit."""

    def described(self, observation: Observation) -> np.ndarray:
        level, awake = observation["gains"], observation["awake"][..., None]
        files = (2 ** observation["queues"] - 1)[:, None]
        gains, has_data = self.ARRAY_GAIN * 100**level, np.sign(files)
        others = np.maximum((gains * awake).sum(axis=1, keepdims=True) - gains * awake, 0)
        without, with_it = np.log2(1.1 + others), np.log2(1.1 + others + gains)
        faster, sooner = with_it - without, 4 / without - 4 / with_it
        is_best = level == level.max(axis=1, keepdims=True)
        is_best_awake = (level >= np.where(awake, level, -9).max(axis=1, keepdims=True)) * awake
        crowd = ((is_best_awake * has_data).sum(axis=2, keepdims=True) * is_best_awake).sum(axis=1, keepdims=True)
        by_user = [faster * has_data, faster * files, faster / 4, sooner * files, sooner * files**2, sooner / 2]
        by_user += [is_best * has_data, is_best * files, is_best, is_best_awake * has_data, is_best_awake * files]
        by_user += [is_best_awake, crowd * has_data * (with_it > 2), files * with_it / 4]
        sums = [np.log1p(each.sum(axis=2)) for each in by_user]
        awake, is_wanted = awake[..., 0], sums[6] > 0
        rivals = [each - (each * (1 - awake)).max(axis=1, keepdims=True) for each in (sums[3], sums[5])]
        overall = [awake.sum(axis=1, keepdims=True) / 3, np.log1p(files.sum(axis=2)), has_data.sum(axis=2) / 3]
        plain = np.where(is_wanted, 0.5, -1.4) + awake * np.where(is_wanted, 0.6, 1.6)
        columns = np.broadcast_arrays(plain, 2 * awake - 1, observation["wake_wait"], *sums, *rivals, *overall)
        return np.stack(columns, axis=-1, dtype=np.float32)

    def action(self, observation: Observation, chosen: np.ndarray) -> np.ndarray:
        level, is_up = observation["gains"], chosen & (observation["awake"] > 0) & (observation["wake_wait"] == 0)
        best = np.where(is_up[..., None], level, -9).max(axis=1, keepdims=True)
        links = chosen[..., None] & (observation["queues"] > 0)[:, None] & (level > best - self.WITHIN)
        return np.concatenate([np.where(links, 0.5 + level / 20, -1).reshape(len(level), -1), 2 * chosen - 1], axis=1)


class Linker(Agent):
    """It chooses each AP's links, from the gains filtered over two spans of time. It starts from hysteresis."""

    features, discount = 15, 0.8
    MEMORIES, USERS, MARGIN = np.array([0.55, 0.8], np.float32)[:, None, None, None], 4, 0.15

    def reset(self) -> None:
        self.filtered: np.ndarray | None = None

    def described(self, observation: Observation) -> np.ndarray:
        level, held = observation["gains"], observation["links"]
        self.filtered = level + self.MEMORIES * (0 if self.filtered is None else self.filtered - level)
        quick, slow = self.filtered
        smooth = (quick + slow) / 2
        gains = 100**smooth
        served, total = gains * held, gains.sum(axis=1, keepdims=True)
        score = smooth - np.log10(total) / 8 + self.MARGIN * held
        threshold = np.sort(score, axis=2)[..., -self.USERS - 1 : -self.USERS + 1].mean(axis=2, keepdims=True)
        by_others = np.maximum(served.sum(axis=1, keepdims=True) - served, 0)
        logs = [total, by_others + 0.01, gains.sum(axis=2, keepdims=True), gains / gains.max(axis=2, keepdims=True)]
        counts = [held.sum(axis=2, keepdims=True) / 4 - 1, (held.sum(axis=1, keepdims=True) - held) / 3 - 1]
        columns = [
            (12 * (score - threshold)).clip(-3, 3),
            2 * held - 1,
            smooth,
            5 * (quick - slow),
            3 * (level - quick),
        ]
        columns += [*(np.log10(each) / 2 for each in logs), *counts, 2 * gains / total, 2 * gains / (gains + by_others)]
        columns += [5 * (score - threshold).clip(-1, 1), 2 * observation["se"][:, None] - 1]
        return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32).reshape(len(level), -1, self.features)

    def action(self, observation: Observation, chosen: np.ndarray) -> np.ndarray:
        level = observation["gains"].reshape(chosen.shape)
        return np.concatenate([np.where(chosen, 0.5 + level / 20, -1), np.ones_like(observation["awake"])], axis=1)


AGENTS = {"sleep-v1": Sleeper, "handover-v1": Linker}
