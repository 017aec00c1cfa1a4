"""Figures and tables for a paper, from a results folder."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from cfml.config import load_config
from cfml.episodes.tuning import trade_off
from cfml.evaluation.board import Board
from cfml.evaluation.report.columns import COLUMNS, NO_FIGURE, cells
from cfml.evaluation.report.comparison import comparison_plots
from cfml.evaluation.report.curves import stored_plots
from cfml.evaluation.report.latex import NO_GLYPH, as_label, escaped
from cfml.evaluation.report.leaderboard import file_stem, task_picture, task_table
from cfml.evaluation.report.page import Picture, trade_off_picture
from cfml.evaluation.report.provenance import stored_runs, write_description
from cfml.evaluation.report.tables import NEEDS, paper_table
from cfml.evaluation.report.titles import task_in, title_of
from cfml.support.errors import InputError, suggest, warn
from cfml.support.files import claim_folder, together, write_bytes
from cfml.support.plotting import save_figure

Names = str | Sequence[str]
_PAGE = r"""% Compile it with: pdflatex page && bibtex page && pdflatex page && pdflatex page
\documentclass[conference]{{IEEEtran}}
\usepackage{{booktabs,graphicx}}
\begin{{document}}
\section{{Results}}
{body}\end{{document}}
"""


class Drawn(NamedTuple):
    pictures: dict[str, Picture]
    tables: list[str]
    titles: Collection[str] = ("",)
    """Of the runs that made them."""


def draw(
    results: str | Path,
    out: str | Path | None = None,
    *,
    entries: Names | Mapping[str, str] | None = None,
    columns: Names | None = None,
    only: Names | None = None,
) -> dict[str, Figure]:
    """Draw a results folder again, for a paper. Nothing is run.

    Each figure is as wide as a column of an IEEE paper, and its `savefig` embeds TrueType fonts.

    Args:
        results: The folder of `evaluate`, `play`, `benchmark`, `sweep` or `reproduce`.
        out: A folder for the figures as PDF and PNG, `table.tex`, the system's description with its references, and
            `page.tex`, which shows them all in two columns.
        entries: Those to show, in order: a list, or a dict from a new name to an entry's, or text such as
            "Proposed=mine,wmmse". By default all.
        columns: The table's, by their headings in the report. By default those of the terminal's that fit.
        only: The figures to draw, by name. On a leaderboard those are its tasks, and a trial on fewer drops is drawn
            only if it is named.

    Returns:
        The Matplotlib figures, by name.

    Examples:
        >>> summary = cfml.evaluate(None, "report", policies="waterfill,epa", drops=3, figures=False)
        >>> figures = cfml.draw("report", "paper", entries={"Optimal": "waterfill", "Equal": "epa"}, only="user-se")
        >>> float(figures["user-se"].get_figwidth())
        3.48
    """
    folder, names, headings = Path(results), _renamed(entries), _listed(columns)
    for heading in (heading for heading in headings if heading not in COLUMNS):
        raise InputError(f"there is no column {heading}; {suggest(heading, COLUMNS)}")
    readers = {"leaderboard.json": _of_board, "summary.json": _of_summary}
    reader = next((each for file, each in readers.items() if (folder / file).exists()), _of_plots)
    try:
        drawn = reader(folder, names, headings, _listed(only))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"the results in {folder} are damaged ({error!r:.80}); make them again") from None
    if out is not None:
        with claim_folder(Path(out), "drawing"), together(Path(out)) as staging:
            _write(staging, folder, drawn, names.values())
    return {name: picture.figure for name, picture in drawn.pictures.items()}


def _of_summary(folder: Path, names: Mapping[str, str], headings: list[str], only: list[str]) -> Drawn:
    summary = json.loads((folder / "summary.json").read_bytes())
    (names,) = _found(names, [summary["policies"]])
    rows = _rows(summary["policies"], names, headings)
    if "curves" in summary:
        config = summary["config"]
        axes = trade_off(
            load_config({"episode.traffic": config["episode"]["traffic"], "system.link": config["system"]["link"]})
        )
        pictures = {"trade-off": trade_off_picture(rows, summary["curves"], axes[:2])}
    else:
        pictures = comparison_plots(folder, summary, names)
    table = paper_table(rows, summary["description"], "tab:results", summary["config"]["objective"], headings)
    return Drawn(_chosen(pictures, only), [table])


def _of_board(folder: Path, names: Mapping[str, str], headings: list[str], only: list[str]) -> Drawn:
    known = {file_stem(title): (title, each) for title, each in Board(folder).standings.items()}
    standings = _chosen(known, only or [name for name, (title, _) in known.items() if title == task_in(title)])
    found = _found(names, [standing["policies"] for _, standing in standings.values()])
    pictures, tables, titles = {}, [], []
    for (name, (title, standing)), own in zip(standings.items(), found, strict=True):
        if own:
            shown = standing | {"policies": _rows(standing["policies"], own, headings)}
            picture = task_picture(shown)
            pictures[name] = picture._replace(title=f"{picture.title} on {title}")
            tables.append(task_table(title, shown, headings))
            titles.append(title_of(task_in(title), standing["drops"], standing["complete"]))
    return Drawn(pictures, tables, titles)


def _of_plots(folder: Path, names: Mapping[str, str], headings: list[str], only: list[str]) -> Drawn:
    if not (plots := stored_plots(folder)):
        raise InputError(
            f"{folder} holds no results to draw; name the folder of evaluate, play or benchmark, or that of a sweep or "
            "of reproduce from cfml 0.4 or later"
        )
    if headings:
        raise InputError(f"{folder} has plots and no table, so it has no columns to choose")
    plots = _chosen(plots, only)
    found = zip(plots.items(), _found(names, [plot.series for plot in plots.values()]), strict=True)
    shown = {name: plot.among(own) if names else plot for (name, plot), own in found if own}
    pictures = {
        name: Picture(plot.figure(), f"{plot.y_label} against {plot.x_label}", "") for name, plot in shown.items()
    }
    return Drawn(pictures, [], list(shown))


def _listed(given: Names | None) -> list[str]:
    return [each.strip() for each in (given.split(",") if isinstance(given, str) else given or ())]


def _renamed(entries: Names | Mapping[str, str] | None) -> dict[str, str]:
    """From each name to show to the entry's own. A semicolon divides names that hold commas."""
    if isinstance(entries, Mapping):
        return dict(entries)
    parts = _listed(entries.split(";") if isinstance(entries, str) and ";" in entries else entries)
    pairs = [re.split(r"(?<! )=(?! |.*\S=)", part, maxsplit=1) for part in parts if part]
    if len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError("two entries would have the same name; give each its own")
    return {pair[0]: pair[-1] for pair in pairs}


def _found(names: Mapping[str, str], tables: Sequence[Collection[str]]) -> list[dict[str, str]]:
    """For each table, those of the names that it has; or with none, all its own."""
    known = [name for table in tables for name in table]
    for name in (name for name in names.values() if name not in known):
        raise InputError(f"there is no entry {name}; {suggest(name, dict.fromkeys(known))}")
    return [
        {new: old for new, old in names.items() if old in table} if names else {name: name for name in table}
        for table in tables
    ]


def _rows(policies: Mapping[str, Any], names: Mapping[str, str], headings: list[str]) -> dict[str, Any]:
    """An earlier release's rows have one seed."""
    rows = {new: {"seeds": 1, "share_std": None} | policies[old] for new, old in names.items()}
    for heading in (heading for heading in headings if all(cell == NO_FIGURE for _, cell in cells([heading], rows))):
        raise InputError(f"these entries have no figure under {heading}; leave that column out")
    return rows


def _chosen(known: Mapping[str, Any], only: list[str]) -> dict[str, Any]:
    for name in (name for name in only if name not in known):
        raise InputError(f"there is no figure {name}; {suggest(name, known)}")
    return {name: known[name] for name in only or known}


def _write(staging: Path, folder: Path, drawn: Drawn, shown: Collection[str]) -> None:
    runs, body = [run for run in stored_runs(folder) if run.title in drawn.titles], ""
    if runs:
        write_description(staging, runs, shown)
        body += "\\input{system}\n"
    if drawn.tables:
        text = NEEDS + "\n".join(drawn.tables)
        if NO_GLYPH in text:
            warn("pdfLaTeX lacks some letters of the entries' names, so they stand as U+ codes; rename those entries")
        write_bytes(staging / "table.tex", text.encode())
        body += "\\input{table}\n"
    for name, (figure, title, note) in drawn.pictures.items():
        save_figure(figure, staging / f"{name}.pdf", staging / f"{name}.png")
        caption = rf"\caption{{{escaped(f'{title}. {note}'.strip())}}}\label{{{as_label(f'fig:{name}')}}}"
        body += rf"\begin{{figure}}\centering\includegraphics{{{name}.pdf}}{caption}\end{{figure}}" + "\n"
    body += "\\bibliographystyle{IEEEtran}\n\\bibliography{references}\n" * bool(runs)
    write_bytes(staging / "page.tex", _PAGE.format(body=body).encode())
