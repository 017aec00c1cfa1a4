"""The entries of a comparison: built-in policies, plug-ins, models and powers, each under a name of its own."""

import glob
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from itertools import chain, count
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

from cfml.api.controller import Controller, ModelSource, PolicySource, RuleSource
from cfml.api.resolving import Job, is_a_name, is_model, make_pipeline
from cfml.catalogue.methods import PILOT_RULES, POLICIES, RULES
from cfml.catalogue.objectives import OBJECTIVES
from cfml.catalogue.shipped import names_a_model
from cfml.config import load_config, read_settings
from cfml.config.loading import read_yaml
from cfml.episodes.rules import EPISODE_RULES
from cfml.evaluation.entry_settings import AIMS, changes_of
from cfml.pipeline.parts import POWERS
from cfml.pipeline.pipeline import Pipeline
from cfml.support.errors import InputError, UnsuitedError, warn

Seeds: TypeAlias = PolicySource | Sequence[ModelSource]
Entry: TypeAlias = Seeds | tuple[Seeds, RuleSource] | tuple[Seeds, RuleSource, RuleSource]
Entries: TypeAlias = str | Path | Sequence[Entry] | Mapping[str, Entry]

BUILT_IN: Mapping[str, Any] = {**POLICIES, **EPISODE_RULES}
"""cfml's own entries. Each has a `description`."""
_STAGES = ("policy", "association", "pilots")


def build_pipelines(
    policies: Entries, job: Job, fixed: Collection[str] = (), unsuited: dict[str, str] | None = None
) -> dict[str, list[Pipeline]]:
    """A pipeline for each seed of each entry. `fixed` says which of the `system`, the `links` and the `pilots` are a
    task's. With `unsuited`, the entries that cannot serve go there, with the reason."""
    pipelines: dict[str, list[Pipeline]] = {}
    for label, entry in labelled(policies, _stem):
        with setting_aside(label, unsuited):
            controller = as_controller(entry)
            _check_choices(controller, job, fixed)
            controller = replace(controller, association=job.config.association) if "links" in fixed else controller
            seeds = _by_seed(label, controller)
            pipelines[label] = [_pipeline(label, seed, job, "system" in fixed) for seed in seeds]
            _check_alike(label, pipelines[label])
    return pipelines


def as_controller(entry: Any) -> Controller:
    if isinstance(entry, Controller):
        return entry
    return Controller(*entry) if _has_choices(entry) else Controller(*_split(entry))


def labelled(policies: Entries, stem_of: Callable[[Entry], str]) -> Iterator[tuple[str, Entry]]:
    """An entry with no name goes by its stem, with a number if that is taken."""
    named = _named_entries(policies)
    taken = {name for name, _ in named}
    for name, entry in named:
        if name is None:
            labels = chain([stem := stem_of(entry)], (f"{stem} ({number})" for number in count(2)))
            taken.add(name := next(label for label in labels if label not in taken))
        yield name, entry


@contextmanager
def setting_aside(label: str, unsuited: dict[str, str] | None) -> Iterator[None]:
    """An entry that cannot serve is noted in `unsuited`, or with none, refused."""
    try:
        yield
    except UnsuitedError as error:
        if unsuited is None:
            raise
        unsuited[label] = str(error).partition(";")[0]


def for_task(policies: Entries, task: str) -> Entries:
    """With the task's name for `{task}` in each path."""

    def filled(entry: Any) -> Any:
        if isinstance(entry, Controller):
            stages = {name: filled(getattr(entry, name)) for name in _STAGES}
            return replace(entry, **stages)
        if _has_choices(entry):
            return tuple(map(filled, entry))
        if _are_seeds(entry):
            return list(map(filled, entry))
        return type(entry)(str(entry).replace("{task}", task)) if isinstance(entry, str | Path) else entry

    policies = _in_file(policies) if _is_a_file(policies) else policies
    if isinstance(policies, Mapping):
        return {name: filled(entry) for name, entry in policies.items()}
    return list(map(filled, policies)) if isinstance(policies, list | tuple) else filled(policies)


def _pipeline(label: str, controller: Controller, job: Job, is_a_task: bool) -> Pipeline:
    """What cannot aim at an objective of the user's own aims at the first built-in one that it serves."""
    changes = changes_of(label, controller.settings, job.config, is_a_task)
    try:
        return _changed(label, controller, job, changes)
    except UnsuitedError:
        for objective in () if job.config.criterion.is_built_in or "objective" in changes else OBJECTIVES:
            with suppress(InputError):
                return _changed(label, controller, job, changes | {"objective": objective})
        raise


def _changed(label: str, controller: Controller, job: Job, changes: dict[str, Any]) -> Pipeline:
    common = job.config
    if not changes:
        return make_pipeline(controller, job, name=label)
    plain = common.for_objective(changes["objective"]) if changes.get("objective") in OBJECTIVES else {}
    try:
        config = load_config(common, plain, changes)
    except InputError as error:
        raise InputError(f"under the settings of the entry {label}, {error}") from None
    pipeline = make_pipeline(controller, replace(job, config=config), name=label)
    pipeline.changes = changes
    pipeline.replaces_pilots |= any(key.startswith(("system.pilot", "system.user_antennas")) for key in changes)
    if changes.keys() & AIMS:
        pipeline.scored_by = load_config(pipeline.config, {key: getattr(common, key) for key in AIMS})
    return pipeline


def _check_choices(controller: Controller, job: Job, fixed: Collection[str]) -> None:
    policy, links = controller.policy, controller.association
    if isinstance(policy, str) and is_a_name(POWERS, policy) and policy not in POLICIES:
        if not policy:
            raise InputError("a policy's name is empty; list them as in learned,mm,epa")
        if policy in EPISODE_RULES:
            raise UnsuitedError(f"{policy} is a rule for episodes; use cfml play, or a task that has episodes")
        if policy in RULES:
            raise InputError(f"{policy} is an association; list it with a policy, as in waterfill+{policy}")
    if "links" in fixed and links is not None and not (isinstance(links, str) and links == job.config.association):
        raise UnsuitedError("it brings links of its own, and this task fixes them")
    if "pilots" in fixed and controller.pilots is not None:
        raise UnsuitedError("it brings pilots of its own, and this task fixes them")


def _named_entries(policies: Entries) -> list[tuple[str | None, Entry]]:
    policies = _in_file(policies) if _is_a_file(policies) else policies
    if isinstance(policies, Mapping):
        entries: list[tuple[str | None, Entry]] = [(str(name), entry) for name, entry in policies.items()]
    elif not isinstance(policies, str | Sequence):
        raise InputError('policies is a list or a dict of entries, as in {"mine": network, "mm": "mm"}')
    else:
        entries = []
        for entry in policies.split(",") if isinstance(policies, str) else policies:
            if isinstance(entry, str) and "=" in entry and not _exists(entry.strip()):
                name, _, text = entry.partition("=")
                entries.append((name.strip(), text.strip()))
            else:
                entries.append((None, entry.strip() if isinstance(entry, str) else entry))
    if not entries:
        raise InputError("name at least one policy")
    given = [name for name, _ in entries if name is not None]
    for label in (label for label in given if not label or given.count(label) > 1):
        raise InputError(f"two entries are called {label!r}; name each once" if label else "an entry's name is empty")
    return entries


def _is_a_file(policies: Entries) -> TypeGuard[str | Path]:
    return isinstance(policies, str | Path) and str(policies).lower().endswith((".yaml", ".yml"))


def _in_file(path: str | Path) -> dict[str, Entry]:
    """By name: an entry's text, or the fields of a `Controller`. Like a file of settings, it can import no code."""
    known, entries = [each.name for each in fields(Controller)], dict[str, Entry]()
    for name, entry in read_yaml(Path(path), "name: entry").items():
        if not isinstance(entry, str | dict):
            raise InputError(f"{path}: {name} must be an entry's text, or have any of {', '.join(known)} under it")
        parts = {key.lower(): each for key, each in entry.items()} if isinstance(entry, dict) else {"policy": entry}
        for key in sorted(parts.keys() - set(known)):
            raise InputError(f"{path}: {name} cannot have {key}; an entry has only {', '.join(known)}")
        in_text = Controller(*_split(parts.get("policy", "waterfill")))
        entries[name] = controller = replace(in_text, **{key: parts[key] for key in parts.keys() - {"policy"}})
        read_settings(controller.settings)
        for stage in (seed for part in _STAGES for seed in _seeds(getattr(controller, part))):
            if isinstance(stage, str) and ":" in stage and not _exists(stage):
                raise InputError(
                    f"{path}: {stage} is code, which cfml never imports from a file; list it in --policies"
                )
    return entries


def _has_choices(entry: object) -> TypeGuard[tuple[Any, ...]]:
    """Whether it is a controller with links, and perhaps pilots. A second model is no rule, but another seed."""
    if not isinstance(entry, tuple) or len(entry) not in (2, 3):
        return False
    if len(entry) == 3 and type(entry[0]) is type(entry[1]) is type(entry[2]):  # three seeds, or three drops' powers
        if not isinstance(entry[1], str):
            return False
        return entry[0] in POLICIES or entry[1] in RULES or ":" in entry[1] or entry[2] in PILOT_RULES
    return not (is_model(entry[1]) and type(entry[0]) is type(entry[1]))


def _are_seeds(entry: object) -> TypeGuard[Sequence[Any]]:
    """Any other list holds powers."""
    return isinstance(entry, list | tuple) and any(isinstance(each, str | Path) or is_model(each) for each in entry)


def _by_seed(label: str, controller: Controller) -> list[Controller]:
    """Any stage may have several seeds. The first of one stage then goes with the first of another, and so on."""
    stages = {name: _seeds(getattr(controller, name)) for name in _STAGES}
    count = max(map(len, stages.values()))
    for name in (name for name, seeds in stages.items() if len(seeds) not in (1, count)):
        raise InputError(f"{label} has {count} seeds, but {len(stages[name])} for its {name}; give one, or as many")
    return [
        replace(controller, **{name: seeds[number % len(seeds)] for name, seeds in stages.items()})
        for number in range(count)
    ]


def _seeds(entry: Any) -> list[Any]:
    """The members of a list of models, the paths that a pattern matches, or just the entry."""
    if _are_seeds(entry):
        return [seed for each in entry for seed in _seeds(each)]
    if not isinstance(entry, str | Path) or "*" not in str(entry) or _exists(str(entry)):
        return [entry]
    pattern, at, detail = str(entry).partition("@")
    if not (paths := sorted(glob.glob(pattern))):  # noqa: PTH207
        raise InputError(f"no file or folder matches {pattern}")
    return [path + at + detail for path in paths]


def _check_alike(name: str, seeds: Sequence[Pipeline]) -> None:
    """A loose pattern could mix an ablation into the mean."""
    for stages in zip(*(each.stages for each in seeds), strict=True):
        cards = [getattr(stage.model, "card", None) for stage in stages]
        kinds = [card and (card.architecture, card.plug_in, card.width, card.depth, card.arguments) for card in cards]
        if any(kind != kinds[0] for kind in kinds):
            warn(f"the seeds of {name} are not all built the same way, yet they are averaged as one entry")
            return


def _stem(entry: Entry) -> str:
    """Its text, or the name of its function or its network."""
    if isinstance(entry, str | Path):
        return str(entry)
    policy = _seeds(as_controller(entry).policy)[0]
    if isinstance(policy, str | Path):
        return "Model" if names_a_model(policy) else str(policy)
    if is_model(policy) and hasattr(policy, "forward"):
        from cfml.nn.model.introspection import unwrapped

        policy = unwrapped(policy)
    return getattr(policy, "__name__", type(policy).__name__) if callable(policy) or is_model(policy) else "powers"


def _split(entry: Any) -> tuple[Any, str | None, str | None]:
    """`policy+association+pilots`; a path may hold a plus sign too."""
    if not isinstance(entry, str) or "+" not in entry or _exists(entry):
        return entry, None, None
    rest, _, last = entry.rpartition("+")
    policy, plus, association = rest.rpartition("+")
    if plus and not _exists(rest) and (association in ("", *RULES) or ":" in association or _names_a_file(association)):
        return policy, association or None, last
    if last in PILOT_RULES and last not in RULES:
        raise InputError(f"{last} assigns pilots, which come after the association, as in {rest}+strongest+{last}")
    return rest, last, None


def _names_a_file(text: str) -> bool:
    return "*" in text or _exists(text.partition("@")[0]) or names_a_model(text)


def _exists(text: str) -> bool:
    return bool(text) and Path(text).exists()
