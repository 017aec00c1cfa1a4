"""A comparison's one-file HTML report."""

import csv
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from cfml.catalogue.shipped import MODEL_FILE
from cfml.evaluation.metrics import leader_of, paired_differences
from cfml.evaluation.report import figures, page
from cfml.evaluation.report.columns import report_headings
from cfml.evaluation.report.tables import by_entry
from cfml.pipeline.pipeline import Pipeline
from cfml.support.arrays import Floats
from cfml.support.errors import in_singular
from cfml.support.files import plain
from cfml.support.plotting import cdf_figure

_PLOTS = ("runtime", "gap", "differences", "sum-se", "user-se", "fairness", "training-[0-9]*")
PLOT_FILES = tuple(f"{name}.{kind}" for name in _PLOTS for kind in ("png", "pdf"))
"""Patterns for every plot that a report can have, so that an earlier report's do not stay beside a new one."""


def write_report(
    folder: Path, summary: Mapping[str, Any], pipelines: Mapping[str, Sequence[Pipeline]], *, with_figures: bool
) -> None:
    """The folder has the tables already."""
    rows, pictures = summary["policies"], ""
    if with_figures:
        plots = comparison_plots(folder, summary, {name: name for name in rows})
        pictures = "".join(page.picture(folder, name, *plot) for name, plot in plots.items())
        pictures = f"<h2>The plots</h2><div class=grid>{pictures}</div>"
    headings = report_headings(summary)
    body = (
        f"<p class=finding>{escape(summary['finding'])}</p><p>{escape(summary['description'])} {page.A_DROP}</p>"
        f"{page.table(headings, rows)}{pictures}{_models(folder, pipelines, with_figures)}"
        f"{page.methods(rows.values())}"
        f"{page.settings(summary['config'])}"
    )
    page.write_page(folder / "report.html", "Power control compared", body)


def comparison_plots(folder: Path, summary: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, page.Picture]:
    """From the folder's tables, of some entries by their new names. An earlier release's tables give fewer."""

    def column(file: str, key: str) -> dict[str, Floats]:
        found = by_entry(folder / file, key)
        return {new: found[old] for new, old in names.items() if old in found}

    rows = {new: summary["policies"][old] for new, old in names.items()}
    shares, sums, users = column("drops.csv", "share"), column("drops.csv", "sum_se"), column("users.csv", "se")
    plots = {}
    if users:
        note = "It counts all the users of all the drops. The weakest are at the bottom left."
        plots["user-se"] = page.Picture(cdf_figure(users, "User SE (bit/s/Hz)"), "Each user's SE", note)
    note = "Further right is better. Drops can differ far more than good entries do, so curves may overlap."
    plots["sum-se"] = page.Picture(cdf_figure(sums, "Sum SE (bit/s/Hz)"), "Sum SE", note)
    plots["runtime"] = page.time_picture(rows)
    if shares:
        note = (
            "Each dot is a drop, and the bar is their median. Below 0, an entry beats the optimum, as better links, "
            "settings of its own or missed floors can."
        )
        plots["gap"] = page.Picture(figures.gaps(shares), "The gap to the optimum, drop by drop", note)
    if len(shares) > 1:
        paired = paired_differences(
            rows, {name: each.reshape(rows[name]["seeds"], -1) for name, each in shares.items()}
        )
        note = "These are means over the same drops. A 95% confidence interval that crosses 0 shows no difference."
        leader = leader_of(rows)
        plots["differences"] = page.Picture(
            figures.differences(plain(paired), leader), f"Paired differences from {leader}", note
        )
    note = (
        "Each mark is the optimum of one objective under the hardening bound, with the precoder "
        f"{summary['config']['system']['precoder']}, whichever entries were compared. The objective sum gives up weak "
        "users, max-min lifts each drop's worst user as far as it can, and fair lies "
        "between. Judged by the 5th percentile of all users, fair can beat max-min, which gives every user of a bad "
        "drop the same low SE."
    )
    return plots | {"fairness": page.Picture(figures.objectives(summary["objectives"]), "What fairness costs", note)}


def _models(folder: Path, pipelines: Mapping[str, Sequence[Pipeline]], with_figures: bool) -> str:
    users: dict[str, tuple[Any, list[str]]] = {}
    for name, seeds in pipelines.items():
        for number, model in enumerate((pipeline.stages.model for pipeline in seeds), 1):
            if model is not None:
                label = name if len(seeds) == 1 else f"{name}, seed {number} of {len(seeds)}"
                users.setdefault(model.digest, (model, []))[1].append(label)
    parts = []
    for number, (digest, (model, names)) in enumerate(users.items(), 1):
        card = model.card
        aps, users_seen = (_span(*card.ranges[f"system.{key}"]) for key in ("aps", "users"))
        facts = {
            "network": _network(card),
            "parameters": ", ".join(f"{model.size([part]):,} for {part}" for part in model.networks)
            if len(model.networks) > 1
            else f"{model.size(card.parts):,}",
            "objective": card.objective,
            "precoders": ", ".join(card.traits["system.precoder"]),
            "trained on": in_singular(f"{aps} APs and {users_seen} users"),
            "file": f"{'/'.join(model.file.parts[-2:])}, from cfml {card.cfml_version}" if model.file else "none",
            "SHA-256": digest,
        }
        curve = _training_curve(folder, f"training-{number}", model.file) if with_figures else ""
        parts.append(f"<section><h3>{escape(', '.join(names))}</h3>{page.terms(facts.items())}{curve}</section>")
    return f"<h2>The models</h2><div class=grid>{''.join(parts)}</div>" * bool(parts)


def _network(card: Any) -> str:
    if card.plug_in is None:
        return f"{card.architecture}, of width {card.width} and depth {card.depth}"
    arguments = [f"{name}={text}" for name, text in card.arguments.items() if name != "config"]
    return f"{card.plug_in}({', '.join(arguments)})" if arguments else card.plug_in


def _training_curve(folder: Path, name: str, model_file: Path | None) -> str:
    history = _history(model_file)
    if not history:
        return "<p class=note>There is no metrics.csv beside the model's file, and so no training curve.</p>"
    best = min(history, key=lambda row: row["val/loss"])
    note = f"The model is that of epoch {best['epoch']:.0f}, whose validation loss is lowest."
    return page.picture(folder, name, figures.training_curve(history), "Training", note)


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _history(file: Path | None) -> list[dict[str, float]]:
    if file is None:
        return []
    try:
        with (file.with_name("metrics.csv") if file.name == MODEL_FILE else file.with_suffix(".csv")).open() as table:
            return [
                {key: float(row[key]) for key in ("epoch", "train/loss", "val/loss")} for row in csv.DictReader(table)
            ]
    except (OSError, KeyError, ValueError, TypeError):
        return []
