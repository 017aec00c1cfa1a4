"""The entries of a comparison: built-in policies, plug-ins, models and powers, each under a name of its own."""

import glob
import os
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

from numpy.typing import ArrayLike

from cfml.api.controllers import (
    AssociationSource,
    ModelSource,
    PilotSource,
    PolicySource,
    is_model,
    make_pipeline,
    warn_if_unused,
)
from cfml.catalogue import shipped
from cfml.catalogue.methods import PILOT_RULES, POLICIES, RULES
from cfml.config import Config
from cfml.episodes.rules import EPISODE_RULES
from cfml.io.gains import Gains
from cfml.io.powers import read_array
from cfml.io.tables import file_of, request_for
from cfml.pipeline.handed_in import GivenPowers, Span
from cfml.pipeline.pipeline import Pipeline
from cfml.support.errors import InputError, UnsuitedError, warn
from cfml.system.radio_map import RadioMap

if TYPE_CHECKING:
    from cfml.nn.building import NetworkSource

Controller: TypeAlias = "PolicySource | Path | ArrayLike | Sequence[ModelSource]"
Entry: TypeAlias = "Controller | tuple[Controller, AssociationSource] | tuple[Controller, Any, PilotSource]"
Entries: TypeAlias = "str | Sequence[Entry] | Mapping[str, Entry]"

BUILT_IN: Mapping[str, Any] = {**POLICIES, **EPISODE_RULES}
"""cfml's own entries. Each has a `description`."""


def build_pipelines(
    config: Config,
    policies: Entries,
    span: Span,
    association: AssociationSource | None = None,
    model: ModelSource | None = None,
    network: "NetworkSource | None" = None,
    gains: Gains | RadioMap | None = None,
    pilots: PilotSource | None = None,
    *,
    fixed: bool = False,
    fixed_pilots: bool = False,
    about_links: bool = False,
    about_pilots: bool = False,
    unsuited: dict[str, str] | None = None,
    is_one_of_many: bool = False,
) -> dict[str, list[Pipeline]]:
    """A pipeline for each seed of each entry. An entry with no name goes by its text or its function's name, with a
    number if that is taken.

    With `fixed`, all get the one association, and with `fixed_pilots` the drops' pilots. With `unsuited`, those that
    cannot serve go there, with the reason.
    """
    named = named_entries(policies)
    given = [name for name, _ in named if name is not None]
    pipelines: dict[str, list[Pipeline]] = {}
    for name, entry in named:
        controller, own, own_pilots = (*entry, None)[:3] if _has_choices(entry) else _split(entry)
        own_pilots = pilots if own_pilots is None else _pilots(own_pilots, config, span, gains)
        if isinstance(controller, str) and controller in EPISODE_RULES and unsuited is not None:
            unsuited[name or controller] = "it is a rule for episodes"
            continue
        seeds = [_policy(each, name, config, span, network, gains) for each in _seeds(controller)]
        rule = association if fixed or (own is None and not isinstance(seeds[0], GivenPowers)) else own
        stem = name or str(entry if isinstance(entry, str | Path) else _name_of(seeds[0]))
        label = name or free_label(stem, [*pipelines, *given])
        try:
            if fixed and own is not None and not (isinstance(own, str) and own == association):
                raise UnsuitedError("it brings links of its own, and this task fixes them")
            if fixed_pilots and own_pilots is not None:
                raise UnsuitedError("it brings pilots of its own, and this task fixes them")
            about = {"about_links": about_links, "about_pilots": about_pilots}
            pipelines[label] = [make_pipeline(config, each, rule, model, span, own_pilots, **about) for each in seeds]
            _check_alike(label, pipelines[label])
        except UnsuitedError as error:
            if unsuited is None:
                raise
            unsuited[label] = str(error).partition(";")[0]
    if not (unsuited or is_one_of_many):
        warn_if_unused(model, (seeds[0] for seeds in pipelines.values()))
    return pipelines


def free_label(stem: str, taken: Collection[str]) -> str:
    labels = chain([stem], (f"{stem} ({number})" for number in count(2)))
    return next(label for label in labels if label not in taken)


def for_task(policies: Entries, task: str) -> Entries:
    """With the task's name for `{task}` in each path."""

    def filled(entry: Any) -> Any:
        if _has_choices(entry):
            return filled(entry[0]), *entry[1:]
        if _are_seeds(entry):
            return list(map(filled, entry))
        return type(entry)(str(entry).replace("{task}", task)) if isinstance(entry, str | Path) else entry

    if isinstance(policies, Mapping):
        return {name: filled(entry) for name, entry in policies.items()}
    return list(map(filled, policies)) if isinstance(policies, list | tuple) else filled(policies)


def named_entries(policies: Entries) -> list[tuple[str | None, Entry]]:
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


def _has_choices(entry: object) -> TypeGuard[tuple[Any, ...]]:
    """Whether it is a controller with links, and perhaps pilots. A second model is no rule, but another seed."""
    if not isinstance(entry, tuple) or len(entry) not in (2, 3):
        return False
    if len(entry) == 3 and type(entry[0]) is type(entry[1]) is type(entry[2]):  # three seeds, or three drops' powers
        return isinstance(entry[1], str) and (entry[1] in RULES or ":" in entry[1])
    return not (is_model(entry[1]) and type(entry[0]) is type(entry[1]))


def _are_seeds(entry: object) -> TypeGuard[Sequence[Any]]:
    """Any other list holds powers."""
    return isinstance(entry, list | tuple) and any(isinstance(each, str | Path) or is_model(each) for each in entry)


def _seeds(entry: Entry) -> list[Any]:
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
    cards = [getattr(each.model, "card", None) for each in seeds]
    kinds = [card and (card.architecture, card.plug_in, card.width, card.depth, card.arguments) for card in cards]
    if any(kind != kinds[0] for kind in kinds):
        warn(f"the seeds of {name} are not all built the same way, yet they are averaged as one entry")


def _name_of(policy: Any) -> str:
    if is_model(policy) and hasattr(policy, "forward"):
        from cfml.nn.own import unwrapped

        policy = unwrapped(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def _split(entry: Entry) -> tuple[Entry, str | None, str | None]:
    """`policy+association+pilots`; a path may hold a plus sign too."""
    if not isinstance(entry, str) or "+" not in entry or _exists(entry):
        return entry, None, None
    rest, _, last = entry.rpartition("+")
    policy, plus, association = rest.rpartition("+")
    if plus and not _exists(rest) and (association in ("", *RULES) or ":" in association):
        return policy, association or None, last
    if last in PILOT_RULES and last not in RULES:
        raise InputError(f"{last} assigns pilots, which come after the association, as in {rest}+strongest+{last}")
    return rest, last, None


def _pilots(given: Any, config: Config, span: Span, gains: Gains | RadioMap | None) -> PilotSource:
    """A file as its array. MATLAB counts from 1."""
    if not isinstance(given, str | Path) or not file_of(given).is_file():
        return given
    request = request_for(given, "pilot", one_each="users", sizes=_sizes(config, span))
    rows = read_array(request, gains)
    rows -= rows.min() == 1 and rows.max() == config.system.pilot_count
    return rows[0] if len(rows) == 1 else rows


def _sizes(config: Config, span: Span) -> dict[str, int]:
    return {"drops": span.total or len(span.indices), "aps": config.system.aps, "users": config.system.users}


def _policy(
    entry: Entry,
    name: str | None,
    config: Config,
    span: Span,
    network: "NetworkSource | None",
    gains: Gains | RadioMap | None,
) -> PolicySource:
    if not isinstance(entry, str | Path):
        if is_model(entry) or callable(entry):
            return entry  # type: ignore[return-value]
        return GivenPowers(entry, name or "powers", config, span)  # type: ignore[arg-type]
    text = str(entry)
    if not text:
        raise InputError("a policy's name is empty; list them as in learned,mm,epa")
    if isinstance(entry, str) and text in POLICIES:
        return text
    path, _, detail = (text, "", "") if _exists(text) else text.partition("@")
    if path in shipped.NAMES or (_exists(path) and (Path(path).is_dir() or path.endswith(".safetensors"))):
        from cfml.nn.loading import load_model

        return load_model(shipped.model_file(path, config), detail or network)
    if _exists(path):
        one_each = "users" if config.system.is_uplink else None
        request = request_for(text, "power_mw", one_each=one_each, sizes=_sizes(config, span))
        return GivenPowers(read_array(request, gains), path, config, span)
    if os.sep in path or ("." in path and ":" not in path):
        raise InputError(f"there is no file or folder {path}")
    if text in EPISODE_RULES:
        raise UnsuitedError(f"{text} is a rule for episodes; use cfml play, or a task that has episodes")
    if text in RULES:
        raise InputError(f"{text} is an association; list it with a policy, as in waterfill+{text}")
    return text


def _exists(text: str) -> bool:
    return bool(text) and Path(text).exists()
