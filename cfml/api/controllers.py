"""From whatever names a controller to its pipeline. This is where models are loaded, and so PyTorch."""

import inspect
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from numpy.typing import ArrayLike

from cfml.config import Config
from cfml.pipeline.handed_in import PerDrop, Policy, Rule, Span
from cfml.pipeline.pipeline import Pipeline, check_functions
from cfml.support.errors import InputError, warn

if TYPE_CHECKING:
    import torch

    from cfml.nn.model import Model

ModelSource: TypeAlias = Union["Model", "torch.nn.Module", str, Path]
"""A `Model`, its file, its run's folder, or a module that maps drops to `power_mw`."""
PolicySource: TypeAlias = Union[str, Policy, "Model", "torch.nn.Module"]
AssociationSource: TypeAlias = str | Rule | ArrayLike


def make_pipeline(
    config: Config,
    policy: PolicySource | None = None,
    association: AssociationSource | None = None,
    model: ModelSource | None = None,
    span: Span | None = None,
) -> Pipeline:
    """`span` says which drops an array of links is for."""
    check_functions(config)
    if is_model(policy):
        policy, model = "learned", policy
    if not (policy is None or isinstance(policy, str) or callable(policy)):
        raise InputError("a policy is a name, a function or a model; for an array of powers, use cfml.score")
    links: str | Rule | PerDrop | None
    if association is None or isinstance(association, str) or callable(association):
        links = association
    else:
        links = PerDrop(association, "the association", config, span or Span([0], 1, 1), shared=True)
    if "learned" not in (policy or config.policy, links or config.association):
        return Pipeline(config, policy, links)
    from cfml.nn.model import as_model

    return Pipeline(config, policy, links, as_model(model, config))


def sole_pipeline(
    config: Config,
    policy: PolicySource | None,
    association: AssociationSource | None,
    model: ModelSource | None,
    span: Span,
) -> Pipeline:
    """For a call that runs one controller: a model implies `learned`, unless a policy or an association is named. One
    that needs no statistics then chooses the links too, unless the settings have a rule of their own."""
    unnamed = (
        policy is None and association is None and config.policy == "waterfill" and config.association != "learned"
    )
    if model is not None and unnamed:
        from cfml.nn.model import as_model

        model = as_model(model, config)
        parts, whole = model.card.parts, not model.needs_statistics and config.association == "strongest"
        policy = "learned" if "power" in parts else None
        association = "learned" if "association" in parts and (whole or policy is None) else None
    pipeline = make_pipeline(config, policy, association, model, span)
    warn_if_unused(model, [pipeline])
    return pipeline


def warn_if_unused(model: ModelSource | None, pipelines: Iterable[Pipeline]) -> None:
    if model is not None and all(pipeline.model is None for pipeline in pipelines):
        warn("the model is not used, since neither the policy nor the association is learned")


def is_model(given: object) -> bool:
    """A module whose `forward` takes two arguments is a policy like any other function."""
    if "torch" not in sys.modules or given is None or isinstance(given, str):
        return False
    import torch

    from cfml.nn.model import Model

    if not isinstance(given, torch.nn.Module):
        return isinstance(given, Model)
    return sum(each.default is each.empty for each in inspect.signature(given.forward).parameters.values()) == 1
