"""From a `Controller` to its pipeline. This is where its files are read and its models are loaded, and so PyTorch."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cfml.api.controller import Controller, ModelSource, RuleSource
from cfml.api.file_metadata import in_dataset
from cfml.catalogue import shipped
from cfml.config import Config, load_config
from cfml.io.channels import read_beams
from cfml.io.formats.variables import HoldsChannelsError
from cfml.io.gains import Gains
from cfml.io.powers import read_array
from cfml.io.tables import file_of, request_for
from cfml.pipeline.parts import LINKS, PILOTS, POWERS, Part
from cfml.pipeline.per_drop import PerDrop, Span
from cfml.pipeline.pipeline import Pipeline, check_functions
from cfml.pipeline.stages import (
    Given,
    GivenBeams,
    GivenPowers,
    Learned,
    LinksWithPower,
    OwnFunction,
    Stage,
    Stages,
    named_stage,
    pilots_of_settings,
)
from cfml.support.errors import InputError, warn
from cfml.support.plugins import NetworkSource, load_plugin
from cfml.system.radio_map import RadioMap


@dataclass(frozen=True)
class Job:
    """What a controller's names, files and arrays refer to."""

    config: Config
    span: Span = field(default_factory=lambda: Span([0], 1, 1))
    """The drops that an array is for."""
    model: ModelSource | None = None
    """What `learned` stands for. By default, the shipped model."""
    network: NetworkSource | None = None
    """The user's class, for a model that is named by its path."""
    gains: Gains | RadioMap | None = None
    """What a file's names are matched with."""
    association: RuleSource | None = None
    """For a controller that has none of its own, and so are the pilots."""
    pilots: RuleSource | None = None
    about_links: bool = False
    """Whether the job is to choose the links, so that cfml's own networks do so unasked."""
    about_pilots: bool = False


def stage_of(part: Part, given: Any, job: Job, name: str = "powers") -> Stage:
    """From a name, a file, an array, a function or a network. `name` is what an array of powers goes by."""
    config, text = job.config, str(given) if isinstance(given, str | Path) else None
    if isinstance(given, Stage):
        return given
    if text is not None and is_a_name(part, given):
        if text != "learned" or job.model is None:
            return named_stage(part, text, config)
        return Learned(part, _as_model(job.model, config), config)
    if text is not None:
        given, name = _opened(part, text, job), text if Path(text).exists() else text.partition("@")[0]
    if is_model(given):
        return Learned(part, _as_model(given, config), config)
    if callable(given):
        return OwnFunction(part, given, text)
    if part is POWERS and (beams := complex_array(given)) is not None:
        return GivenBeams(beams, name, config, job.span)
    if part is POWERS:
        return GivenPowers(given, name, config, job.span)
    return Given(part, PerDrop(given, f"the {part.name}", config, job.span, shared=True, by_user=part is PILOTS))


def make_pipeline(controller: Controller, job: Job, informed: bool = False, name: str = "powers") -> Pipeline:
    """A network of one's own that can choose links or pilots does so, unless a rule is named. cfml's own do if
    `learned` is named, or if the job is about that choice. The controller's `settings` must be the job's already."""
    config, pilots = job.config, job.pilots if controller.pilots is None else controller.pilots
    check_functions(config)
    if is_a_name(PILOTS, pilots):
        fixed_length = config.system.pilot_length if config.system.reuses_pilots else config.system.pilots
        config = load_config(config, {"system.pilots": fixed_length, "system.pilot_assignment": pilots})
    job = replace(job, config=config)
    powers = stage_of(POWERS, config.default_policy if controller.policy is None else controller.policy, job, name)
    lends_links = powers.model is not None and (powers.part is POWERS or powers.model.chooses_links)  # type: ignore[attr-defined]
    job = replace(job, model=powers.model if lends_links else job.model)  # type: ignore[arg-type]
    links = stage_of(LINKS, _links(controller.association, powers, job), job)
    model: Any = powers.model or links.model
    if model is None and job.model is not None and config.system.pilot_assignment == "learned":
        model = _as_model(job.model, config)
    pilot_stage, replaces_pilots = _pilots(pilots, model, job)
    return Pipeline.of(config, Stages(pilot_stage, links, powers), informed, replaces_pilots)


def sole_pipeline(controller: Controller, job: Job) -> Pipeline:
    """For a call that runs one controller: a model implies `learned`, unless a policy or an association is named. One
    that needs no statistics then chooses the links too, unless the settings have a rule of their own."""
    config, is_named = job.config, controller.policy is not None or controller.association is not None
    if job.model is not None and not is_named and config.policy == "waterfill" and config.association != "learned":
        model = _as_model(job.model, config)
        parts, is_stored = model.card.parts, model.card.plug_in is None
        whole = is_stored and not model.needs_statistics and config.association == "strongest"
        policy = "learned" if {"power", "beams"} & {*parts} else None
        association = "learned" if "association" in parts and (whole or policy is None) else None
        pilots = "learned" if parts == ["pilots"] and controller.pilots is None else controller.pilots
        controller, job = Controller(policy, association, pilots), replace(job, model=model)
    pipeline = make_pipeline(controller, job)
    pipeline.keeps_beams = True
    warn_if_unused(job.model, [pipeline])
    return pipeline


def warn_if_unused(model: ModelSource | None, pipelines: Iterable[Pipeline]) -> None:
    if model is not None and all(stage.model is None for each in pipelines for stage in each.stages):
        warn("the model is not used, since neither the policy, the association nor the pilots are learned")


def is_model(given: object) -> bool:
    if "torch" not in sys.modules or given is None or isinstance(given, str):
        return False
    import torch

    from cfml.nn.model.introspection import takes_drops
    from cfml.nn.model.model import Model

    return takes_drops(given) if isinstance(given, torch.nn.Module) else isinstance(given, Model)


def is_a_name(part: Part, given: object) -> bool:
    """Of a built-in method, or else a word that can be nothing but a misspelt one."""
    if not isinstance(given, str):
        return False
    if given in part.methods or not given:
        return True
    return not (any(mark in given for mark in (":", ".", os.sep)) or file_of(given).exists() or given in shipped.NAMES)


def complex_array(given: Any) -> np.ndarray | None:
    if hasattr(given, "detach"):
        return given.detach().cpu().resolve_conj().numpy() if given.is_complex() else None
    return given if isinstance(given, np.ndarray) and given.dtype.kind == "c" else None


def _links(given: RuleSource | None, powers: Stage, job: Job) -> Any:
    if given is not None:
        return given
    if isinstance(powers, GivenPowers) and not powers.by_user:
        return LinksWithPower(powers)
    if job.association is not None:
        return job.association
    model: Any = powers.model
    if model is not None and model.chooses_links and (model.needs_statistics or job.about_links):
        if job.config.leaves_links_free:
            return "learned"
        warn(f"the network's choose_links does not run, since association is {job.config.association}")
    return job.config.association


def _pilots(given: RuleSource | None, model: Any, job: Job) -> tuple[Stage, bool]:
    """The stage, and whether it overrules the pilots that are fixed with a drop."""
    config, is_named = job.config, is_a_name(PILOTS, given)
    stage = None if given is None or is_named else stage_of(PILOTS, given, job)
    if (is_named or (stage and stage.model)) and not config.system.reuses_pilots:
        name = stage.name if stage else given
        warn(f"every user has a pilot of its own, so the pilot assignment {name} changes nothing; lower system.pilots")
        return pilots_of_settings(config), True
    if stage is not None:
        return stage, True
    if _chooses_pilots(model, is_named, job):
        return Learned(PILOTS, model, config), is_named or job.about_pilots
    return pilots_of_settings(config), is_named


def _chooses_pilots(model: Any, is_named: bool, job: Job) -> bool:
    """Whether the model of the powers or the links does that too."""
    config, is_asked = job.config, job.config.system.pilot_assignment == "learned"
    if model is None or not model.chooses_pilots or not config.system.reuses_pilots or (is_named and not is_asked):
        return False
    if "pilots" in model.card.parts:
        return is_asked or (job.about_pilots and config.leaves_pilots_free)
    if not config.leaves_pilots_free:
        warn("the network's choose_pilots does not run, since system.pilot_assignment is set; unset it to let it")
    return config.leaves_pilots_free


def _opened(part: Part, text: str, job: Job) -> Any:
    """The model, the array or the function that a text stands for."""
    if shipped.names_a_model(text):
        from cfml.nn.model.loading import load_model

        path, _, kind = (text, "", "") if Path(text).exists() else text.partition("@")
        file, network = shipped.model_file(path, job.config), kind or job.network
        return _as_model(file, job.config) if network is None else load_model(file, network)
    if file_of(text).exists():
        with suppress(*[HoldsChannelsError] * (part is POWERS)):
            return _array_in(text, part, job)
        return read_beams(text)
    path = text.partition("@")[0]
    if os.sep in path or ":" not in path:
        raise InputError(f"there is no file or folder {path}")
    return load_plugin(text)


def _array_in(source: str, part: Part, job: Job) -> np.ndarray:
    system, span, rows = job.config.system, job.span, in_dataset(source, part.variable)
    if rows is None:
        sizes = {"drops": span.total or len(span.indices), "aps": system.aps, "users": system.users}
        one_each = {PILOTS: "users", POWERS: system.direction.one_power_each}.get(part)
        rows = read_array(request_for(source, part.variable, one_each=one_each, sizes=sizes), job.gains)
    if part is PILOTS and rows.min() == 1 and rows.max() == system.pilot_count:
        rows -= 1  # MATLAB counts from 1
    return rows[0] if len(rows) == 1 and part is not POWERS else rows


def _as_model(model: ModelSource, config: Config) -> Any:
    from cfml.nn.model.loading import as_model

    return as_model(model, config)
