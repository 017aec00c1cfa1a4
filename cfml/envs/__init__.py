"""Systems that change in time, as Gymnasium and PettingZoo environments. Importing it registers `cfml/CellFree-v1`."""

from importlib.util import find_spec

from cfml.support.errors import MissingExtraError

if missing := [name for name in ("gymnasium", "pettingzoo") if find_spec(name) is None]:
    raise MissingExtraError(
        f'cfml.envs needs {" and ".join(missing)}, from the rl extra; in the checkout, run pip install ".[rl]"'
    )

import gymnasium

from cfml.envs.entries import record, rule
from cfml.envs.parallel import parallel_env
from cfml.envs.shared import shared_env
from cfml.envs.single import CellFreeEnv
from cfml.envs.vector import CellFreeVectorEnv
from cfml.episodes.rendering import save_animation

__all__ = ["CellFreeEnv", "CellFreeVectorEnv", "parallel_env", "record", "rule", "save_animation", "shared_env"]

gymnasium.register("cfml/CellFree-v1", "cfml.envs:CellFreeEnv", vector_entry_point="cfml.envs:CellFreeVectorEnv")
