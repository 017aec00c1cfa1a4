"""From whatever names a controller to its pipeline. This is where models are loaded, and so PyTorch."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from numpy.typing import ArrayLike

from cfml.config import Config, load_config
from cfml.pipeline.handed_in import OwnPilots, PerDrop, Policy, Rule, Span
from cfml.pipeline.pilots import PilotChoice
from cfml.pipeline.pipeline import Pipeline, check_functions
from cfml.support.errors import InputError, warn
from cfml.support.plugins import load_plugin

if TYPE_CHECKING:
    import torch

    from cfml.nn.model import Model

ModelSource: TypeAlias = Union["Model", "torch.nn.Module", str, Path]
"""A `Model`, its file, its run's folder, or a module that maps drops to `power_mw`."""
PolicySource: TypeAlias = Union[str, Policy, "Model", "torch.nn.Module"]
AssociationSource: TypeAlias = str | Rule | ArrayLike
PilotSource: TypeAlias = str | Rule | ArrayLike


def make_pipeline(
    config: Config,
    policy: PolicySource | None = None,
    association: AssociationSource | None = None,
    model: ModelSource | None = None,
    span: Span | None = None,
    pilots: PilotSource | None = None,
    *,
    about_links: bool = False,
    about_pilots: bool = False,
    informed: bool = False,
) -> Pipeline:
    """`span` says which drops an array of links or pilots is for. A network of one's own that can choose links or
    pilots does so, unless a rule is named. cfml's own do if `learned` is named, or if the task is about that choice."""
    check_functions(config)
    if is_model(policy):
        policy, model = "learned", policy
    if not (policy is None or isinstance(policy, str) or callable(policy)):
        raise InputError("a policy is a name, a function or a model; for an array of powers, use cfml.score")
    span = span or Span([0], 1, 1)
    links: str | Rule | PerDrop | None
    if association is None or isinstance(association, str) or callable(association):
        links = association
    else:
        links = PerDrop(association, "the association", config, span, shared=True)
    if _is_built_in_name(pilots):
        fixed_length = config.system.pilot_length if config.system.reuses_pilots else config.system.pilots
        config = load_config(config, {"system.pilots": fixed_length, "system.pilot_assignment": pilots})

    is_in_control = "learned" in (policy or config.policy, links or config.association)
    loaded = None
    if is_in_control or (model is not None and config.system.pilot_assignment == "learned"):
        from cfml.nn.loading import as_model

        loaded = as_model(model, config)
    if is_in_control and loaded and links is None and loaded.chooses_links and (loaded.needs_statistics or about_links):
        if config.leaves_links_free:
            links = "learned"
        else:
            warn(f"the network's choose_links does not run, since association is {config.association}")
    choice = _pilot_choice(config, pilots, loaded, span, about_pilots)
    return Pipeline(config, policy, links, loaded, choice, informed=informed)


def _is_built_in_name(pilots: object) -> bool:
    return isinstance(pilots, str) and ":" not in pilots


def _pilot_choice(
    config: Config, pilots: PilotSource | None, model: "Model | None", span: Span, about_pilots: bool
) -> PilotChoice:
    if callable(pilots) or (isinstance(pilots, str) and not _is_built_in_name(pilots)):
        return PilotChoice(config, OwnPilots(pilots if callable(pilots) else load_plugin(pilots)))
    if pilots is not None and not _is_built_in_name(pilots):
        return PilotChoice(config, OwnPilots(PerDrop(pilots, "the pilots", config, span, shared=True, by_user=True)))
    is_named, is_learned = pilots is not None, config.system.pilot_assignment == "learned"
    if is_named and not config.system.reuses_pilots:
        warn(
            f"every user has a pilot of its own, so the pilot assignment {pilots} changes nothing; lower system.pilots"
        )
    if model is None or not model.chooses_pilots or not config.system.reuses_pilots or (is_named and not is_learned):
        return PilotChoice(config, replaces=is_named)
    if "pilots" in model.card.parts and not (is_learned or (about_pilots and config.leaves_pilots_free)):
        return PilotChoice(config)
    if not config.leaves_pilots_free:
        warn("the network's choose_pilots does not run, since system.pilot_assignment is set; unset it to let it")
        return PilotChoice(config)
    if "pilots" in model.card.parts:
        model.check(config, ["pilots"])
    return PilotChoice(config, controller=model, replaces=is_named or about_pilots)


def sole_pipeline(
    config: Config,
    policy: PolicySource | None,
    association: AssociationSource | None,
    model: ModelSource | None,
    span: Span,
    pilots: PilotSource | None = None,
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
        pilots = "learned" if parts == ["pilots"] and pilots is None else pilots
    pipeline = make_pipeline(config, policy, association, model, span, pilots)
    warn_if_unused(model, [pipeline])
    return pipeline


def warn_if_unused(model: ModelSource | None, pipelines: Iterable[Pipeline]) -> None:
    if model is not None and all(each.model is None and each.pilots.controller is None for each in pipelines):
        warn("the model is not used, since neither the policy, the association nor the pilots are learned")


def is_model(given: object) -> bool:
    if "torch" not in sys.modules or given is None or isinstance(given, str):
        return False
    import torch

    from cfml.nn.model import Model
    from cfml.nn.own import takes_drops

    return takes_drops(given) if isinstance(given, torch.nn.Module) else isinstance(given, Model)
