"""From whatever names a controller to its pipeline. This is where models are loaded, and so PyTorch."""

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
    *,
    about_links: bool = False,
) -> Pipeline:
    """`span` says which drops an array of links is for. A network of one's own that can choose links does so, unless a
    rule is named. `direct`, `local` and `exchange` do if `learned` is named, or if the task is `about_links`."""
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
    from cfml.nn.loading import as_model

    loaded = as_model(model, config)
    if links is None and loaded.chooses_links and (loaded.needs_statistics or about_links):
        if config.leaves_links_free:
            links = "learned"
        else:
            warn(f"the network's choose_links does not run, since association is {config.association}")
    return Pipeline(config, policy, links, loaded)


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
        from cfml.nn.loading import as_model

        model = as_model(model, config)
        parts, is_stored = model.card.parts, model.card.plug_in is None
        whole = is_stored and not model.needs_statistics and config.association == "strongest"
        policy = "learned" if "power" in parts else None
        association = "learned" if "association" in parts and (whole or policy is None) else None
    pipeline = make_pipeline(config, policy, association, model, span)
    warn_if_unused(model, [pipeline])
    return pipeline


def warn_if_unused(model: ModelSource | None, pipelines: Iterable[Pipeline]) -> None:
    if model is not None and all(pipeline.model is None for pipeline in pipelines):
        warn("the model is not used, since neither the policy nor the association is learned")


def is_model(given: object) -> bool:
    if "torch" not in sys.modules or given is None or isinstance(given, str):
        return False
    import torch

    from cfml.nn.model import Model
    from cfml.nn.own import takes_drops

    return takes_drops(given) if isinstance(given, torch.nn.Module) else isinstance(given, Model)
