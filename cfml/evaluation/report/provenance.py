"""How to make a results folder again, and what to say of it in a paper: README.md, the settings, system.tex and
references.bib."""

import hashlib
import inspect
import json
import os
import platform
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from cfml.api.controller import Controller
from cfml.config import Config, load_config, read_settings
from cfml.evaluation.report.description import (
    CITATION,
    Origin,
    Schemes,
    aim_on_drops,
    bibliography,
    outline,
    paragraph,
    schemes_of,
)
from cfml.evaluation.report.latex import escaped
from cfml.evaluation.report.leaderboard import file_stem
from cfml.pipeline.pipeline import Pipeline
from cfml.support.files import plain, write_bytes, write_json
from cfml.support.terminal import COMMAND
from cfml.support.version import __version__

_RUNS = "provenance.json"
_LIBRARIES = ("numpy", "scipy", "numba", "torch", "cvxpy")


class Run(NamedTuple):
    title: str
    """What it made, in a folder that may hold several things; or nothing."""
    command: str
    entries: list[str]
    """Those that it ran."""
    settings: dict[str, Any]
    """Those that are not the defaults."""
    seed: int
    models: dict[str, list[str]]
    """By entry, the SHA-256 of each."""
    versions: dict[str, str]
    machine: str
    outline: str
    schemes: dict[str, Schemes]
    """By entry. On a leaderboard they are those of the whole table."""

    @classmethod
    def of(
        cls,
        call: str,
        config: Config,
        title: str,
        entries: Sequence[Mapping[str, Any]],
        drops: int | str,
        origin: Origin = "simulated",
        varied: str | None = None,
        aim: str | None = None,
    ) -> "Run":
        """The entries are as `methods_of` gives them. `drops` is their number, or what stands in their place."""
        tested_on = f"{drops} test drops" if isinstance(drops, int) else drops
        text = outline(config, origin, aim or aim_on_drops(config), tested_on)
        text += f" That is one point of the plot, which varies {varied}." * bool(varied)
        schemes = {each.get("name", str(place)): schemes_of(each, config) for place, each in enumerate(entries)}
        names = list(dict.fromkeys(each["name"] for each in entries if "name" in each))
        models: dict[str, list[str]] = {}
        for each in (each for each in entries if each.get("models")):  # a sweep has an entry at each of its points
            models[each["name"]] = sorted({*models.get(each["name"], ()), *each["models"]})
        versions = {"cfml": __version__, "Python": platform.python_version()} | {
            name: version(name) for name in _LIBRARIES
        }
        return cls(title, call, names, _unusual(config), config.seed, models, versions, this_machine(), text, schemes)

    def paragraph(self, shown: Collection[str] = ()) -> str:
        """For these entries; or if it knows none of them, for all."""
        return paragraph(
            self.outline, [self.schemes[name] for name in shown if name in self.schemes] or self.schemes.values()
        )

    @property
    def settings_file(self) -> str:
        return f"{file_stem(self.title) or 'settings'}.yaml"


def call_of(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """The command line that led here; or else the call, with the arguments that are not the defaults."""
    if command := COMMAND.get():
        return shlex.join(command)
    parameters = inspect.signature(function).parameters
    given = {name: arguments[name] for name in parameters if name != "progress"}
    shown = (f"{name}={_shown(each)}" for name, each in given.items() if each is not parameters[name].default)
    return f"cfml.{function.__name__}({', '.join(shown)})"


def methods_of(pipelines: Mapping[str, Sequence[Pipeline]]) -> list[dict[str, Any]]:
    found = []
    for name, seeds in pipelines.items():
        (pilots, links, powers), reuses_pilots = seeds[0].stages, seeds[0].config.system.reuses_pilots
        models: list[Any] = [stage.model for each in seeds for stage in each.stages if stage.model is not None]
        methods = {"policy": powers.name, "association": links.name, "pilots": pilots.name if reuses_pilots else None}
        found.append(
            {"name": name, **methods, "settings": seeds[0].changes, "models": [each.digest for each in models]}
        )
    return found


def this_machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())[1]  # type: ignore[index]
    return f"{processor.strip()}, {os.cpu_count()} cores, {platform.system()}"


def write_provenance(folder: Path, staging: Path, run: Run, adds_up: bool = False) -> None:
    """The folder's earlier runs stay, unless all that they made has been made again. Where runs add up, as on a
    leaderboard, that takes all their entries."""

    def stays(earlier: Run) -> bool:
        return earlier.title != run.title or (adds_up and not {*earlier.entries} <= {*run.entries})

    runs = [*filter(stays, stored_runs(folder)), run]
    write_json(staging / _RUNS, [each._asdict() for each in runs])
    write_bytes(staging / run.settings_file, yaml.safe_dump(plain(run.settings), sort_keys=False).encode())
    write_bytes(staging / "README.md", "\n".join([_OPENING, *map(_section, runs)]).encode())
    write_description(staging, runs)


def stored_runs(folder: Path) -> list[Run]:
    """An earlier release's folder has none."""
    try:
        return [Run(**each) for each in json.loads((folder / _RUNS).read_bytes())]
    except (OSError, ValueError, TypeError):
        return []


def write_description(folder: Path, runs: Iterable[Run], shown: Collection[str] = ()) -> None:
    """Of several runs with one title, the last."""
    by_title = {run.title: run.paragraph(shown) for run in runs}
    text = "".join(f"% {title}\n" * bool(title) + _as_latex(each) + "\n\n" for title, each in by_title.items())
    write_bytes(folder / "system.tex", text.encode())
    write_bytes(folder / "references.bib", bibliography(" ".join(by_title.values())).encode())


_OPENING = """# How these results were made

Each command makes its results again, up to the times, with the same versions and the same files of your own. What
stands between < and > was an object in Python. `system.tex` has the description for LaTeX, and `references.bib` has the
works that it cites. `cfml draw` makes figures and tables from this folder, without running anything.
"""


def _unusual(config: Config) -> dict[str, Any]:
    """The default precoder depends on `system.beams`."""
    defaults = load_config({"system.beams": config.system.beams}).model_dump(mode="json")
    usual = read_settings(defaults) | {"system.beams": None}
    return {key: each for key, each in read_settings(config.model_dump(mode="json")).items() if each != usual[key]}


def _section(run: Run) -> str:
    facts = [
        *[f"It ran {', '.join(f'`{name}`' for name in run.entries)}."] * bool(run.entries),
        f"The settings that differ from the defaults are in `{run.settings_file}`, which `--config` reads.",
        f"The seed is {run.seed}. It fixes the drops and every other random number.",
        f"The versions are {', '.join(f'{name} {number}' for name, number in run.versions.items())}.",
        f"The machine is {run.machine}.",
        *(f"A model of `{name}` has the SHA-256 `{each}`." for name, own in run.models.items() for each in own),
    ]
    listed = "".join(f"- {fact}\n" for fact in facts)
    return f"## {run.title or 'The run'}\n\n```\n{run.command}\n```\n\n{listed}\n{CITATION.sub('', run.paragraph())}\n"


def _as_latex(text: str) -> str:
    parts = CITATION.split(text)
    return "".join(rf"~\cite{{{part}}}" if place % 2 else escaped(part) for place, part in enumerate(parts))


def _shown(value: Any) -> str:
    """As Python, where that is short."""
    if isinstance(value, Config):
        return _shown(read_settings(value))
    if isinstance(value, Controller):
        fields = (f"{key}={_shown(each)}" for key, each in vars(value).items() if each is not None)
        return f"cfml.Controller({', '.join(fields)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_shown(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        items = ", ".join(map(_shown, value))
        text = f"({items},)".replace("(,)", "()") if isinstance(value, tuple) else f"[{items}]"
        return text if len(text) < 2000 else f"<a list of {len(value)}>"
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        return f"float('{value}')"
    if value is None or isinstance(value, str | Path | int | float | np.generic):
        return repr(str(value) if isinstance(value, Path) else value.item() if isinstance(value, np.generic) else value)
    if isinstance(array := getattr(value, "db", value), np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
        return f"<an array of {array.shape} with the SHA-256 {digest[:16]}…>"
    return f"<{getattr(value, '__qualname__', type(value).__name__).replace('<', '').replace('>', '')}>"
