"""The environment on which a stock agent learns."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Unpack

from cfml.config import ConfigSource
from cfml.envs.batch import Batch, Options
from cfml.envs.slot_batch import SlotBatch
from cfml.support.errors import MissingExtraError

if TYPE_CHECKING:
    from cfml.envs.slot_vector import SharedEnv


def shared_env(
    config: ConfigSource = None,
    episodes: int = 1,
    slots: str | None = None,
    render_mode: str | None = None,
    **options: Unpack[Options],
) -> "SharedEnv":
    """A Stable-Baselines3 `VecEnv` in which each AP, or each link, is an environment: a slot with a few scaled
    features, a choice of 0 or 1, and a reward of its own. One policy learns from all, and then serves any size.

    Its `agent(model)` makes an entry for `cfml.play` and `cfml.benchmark`, from a trained model or from a function
    that takes slots × features and gives each slot's choice. Its `features` has their names.

    Args:
        config: The settings, as for `cfml.load_config`.
        episodes: Those that run side by side. Each has all its slots, one after another.
        slots: `aps` or `links`. Unset, it is `aps` if the settings charge for power, and else `links`.
        render_mode: `rgb_array`, or None.
        **options: As for `CellFreeEnv`. Your own `reward` may give a number for each slot.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> env = cfml.envs.shared_env("tasks/sleep-v1")
        >>> env.num_envs, env.features[:3]
        (10, ('awake', 'wake_wait', 'worth'))
        >>> entry = env.agent(PPO("MlpPolicy", env, n_steps=32).learn(320))
    """
    if find_spec("stable_baselines3") is None:
        raise MissingExtraError(
            'shared_env needs stable-baselines3, from the rl extra; in the checkout, run pip install ".[rl]"'
        )
    from cfml.envs.slot_vector import SharedEnv

    return SharedEnv(SlotBatch(Batch(episodes, config, render_mode, options), slots), render_mode)
