"""A controller as a user describes it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from numpy.typing import ArrayLike

from cfml.config import ConfigSource, read_settings
from cfml.pipeline.answers import Policy, Rule
from cfml.support.errors import InputError

if TYPE_CHECKING:
    import torch

    from cfml.nn.model.model import Model

ModelSource: TypeAlias = Union["Model", "torch.nn.Module", str, Path]
"""A `Model`, its file, its run's folder, or a module that maps drops to `power_mw`."""
RuleSource: TypeAlias = Union[Rule, ModelSource, ArrayLike]  # noqa: UP007
PolicySource: TypeAlias = Union[Policy, ModelSource, ArrayLike, "Controller"]


@dataclass(frozen=True, eq=False)
class Controller:
    """What chooses the pilots, the links, and the powers or beams. It is an entry anywhere, and a `policy`.

    Each of its stages may be a name, a function, a network or a model, an array, or the file of either. In an entry, a
    list of models or a path with `*` stands for several seeds.

    Examples:
        >>> mrt = cfml.Controller("waterfill", settings={"system.precoder": "mrt"})
        >>> summary = cfml.evaluate(None, "report", policies={"zf": "waterfill", "mrt": mrt}, drops=2, figures=False)
        >>> summary["policies"]["mrt"]["settings"]
        {'system.precoder': 'mrt'}
    """

    policy: PolicySource | None = "waterfill"
    """What chooses the powers or beams."""
    association: RuleSource | None = None
    """What chooses the links. By default, what the job says."""
    pilots: RuleSource | None = None
    """What assigns the pilots, likewise."""
    settings: ConfigSource = None
    """Its own, laid over the job's: a precoder, clusters or a tolerance, say. In a comparison they may not change the
    drops or a task. With another objective, the entry aims at that one, and is scored by the comparison's."""


def sole_controller(
    policy: PolicySource | None, association: RuleSource | None, pilots: RuleSource | None, config: ConfigSource
) -> Controller:
    """From the arguments of a call that runs one controller. Its `settings` are then all the call's."""
    if not isinstance(policy, Controller):
        return Controller(policy, association, pilots, config)
    given = {name: each for name, each in (("association", association), ("pilots", pilots)) if each is not None}
    for name in (name for name in given if getattr(policy, name) is not None):
        raise InputError(f"both the Controller and the argument {name}= say what chooses that; keep one")
    return replace(policy, **given, settings=read_settings(config) | read_settings(policy.settings))  # type: ignore[arg-type]
