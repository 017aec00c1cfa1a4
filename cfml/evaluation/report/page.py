"""The parts of a one-file HTML page."""

import base64
from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from matplotlib.figure import Figure

from cfml.catalogue.methods import PILOT_RULES, RULES
from cfml.evaluation.entries import BUILT_IN
from cfml.evaluation.report import figures
from cfml.evaluation.report.columns import COLUMNS, cells, time_note
from cfml.support.files import write_bytes
from cfml.support.plotting import save_figure
from cfml.support.version import __version__

A_DROP = (
    "A <dfn>drop</dfn> is one placement of the access points (APs) and the users, with the large-scale fading between "
    "them. An <dfn>entry</dfn> is one way of choosing the powers, and <dfn>SE</dfn> is spectral efficiency."
)
AN_EPISODE = (
    "An <dfn>episode</dfn> follows the access points (APs) and the users through time, in steps. An <dfn>entry</dfn> "
    "is a rule or an agent that controls them, and <dfn>SE</dfn> is spectral efficiency."
)
_SOURCE = (
    f"This page was written by cfml {__version__}. Its system model is that of the paper by Z. Mobini, "
    "A. H. Gokceoglu, L. Wang, G. Peters and H. Q. Ngo, <cite>Fronthaul-Aware User-Centric Generalized Cell-Free "
    "Massive MIMO Systems</cite>."
)
# On a narrow screen each row of a table becomes a block, in which every number stands beside its heading.
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 1.5rem auto; padding: 0 1rem; color: #222;
  overflow-wrap: break-word }
h2 { margin: 2rem 0 .5rem } p { max-width: 54rem } .finding { font-size: 1.1rem } dfn { font-weight: 600 }
.note, figcaption span, dl, footer { color: #444; font-size: .9rem } footer { margin-top: 2rem }
.wide { overflow-x: auto } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .5rem; text-align: right; border-bottom: 1px solid #ddd } td { white-space: nowrap }
th { vertical-align: bottom; font-size: .9rem } td:first-child { font-weight: 600; white-space: normal }
th:first-child, td:first-child { text-align: left }
.prose :is(th, td) { text-align: left; white-space: normal; vertical-align: top }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(23rem, 100%), 1fr)); gap: 1rem 2rem }
figure { margin: 1rem 0 0; max-width: 32rem } img { width: 100% } figcaption span { display: block }
dl { columns: 22rem; column-gap: 2rem } dl div { break-inside: avoid; padding-bottom: .3rem }
dt { font-weight: 600; display: inline } dt::after { content: ": " } dd { margin: 0; display: inline }
pre { overflow-x: auto }
@media (56rem < width < 80rem) { .figures :is(th, td) { font-size: .8rem; padding-inline: .25rem } }
@media (max-width: 56rem) {
  tr:first-child { display: none } tr { display: block; border-bottom: 2px solid #ccc; padding: .5rem 0 }
  td { display: flex; justify-content: space-between; gap: 1rem; border: 0; padding: .1rem 0 }
  td + td::before { content: attr(data-heading); color: #444; text-align: left; white-space: normal; flex: 1 0 6rem }
}
"""


class Picture(NamedTuple):
    figure: Figure
    title: str
    note: str


def write_page(path: Path, title: str, body: str) -> None:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>cfml: {title}</title>'
    content = f"<h1>{title}</h1>{body}<footer>{_SOURCE}</footer>"
    write_bytes(path, f'<!doctype html>\n<html lang="en">{head}<style>{_STYLE}</style>{content}</html>\n'.encode())


def table(headings: Sequence[str], rows: Mapping[str, Mapping[str, Any]]) -> str:
    """With the meaning of each heading right below it."""
    legend = terms((heading, COLUMNS[heading].meaning) for heading in headings)
    return _table(["entry", *headings], cells(headings, rows), "figures") + legend


def prose_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Its cells are words, which wrap."""
    return _table(headings, rows, "prose")


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> str:
    lines = ["".join(f"<th>{escape(heading)}</th>" for heading in headings)]
    for row in rows:
        pairs = zip(map(escape, headings), map(escape, row), strict=True)
        lines.append("".join(f'<td data-heading="{heading}">{cell}</td>' for heading, cell in pairs))
    return f"<div class=wide><table class={kind}><tr>{'</tr><tr>'.join(lines)}</tr></table></div>"


def picture(folder: Path, name: str, figure: Figure, title: str, note: str) -> str:
    """It is also written as NAME.png and NAME.pdf."""
    save_figure(figure, folder / f"{name}.png", folder / f"{name}.pdf")
    image, title = base64.b64encode((folder / f"{name}.png").read_bytes()).decode(), escape(title)
    caption = f"<figcaption><strong>{title}</strong><span>{escape(note)}</span></figcaption>"
    return f'<figure>{caption}<img alt="{title}" src="data:image/png;base64,{image}"></figure>'


def settings(config: Mapping[str, Any]) -> str:
    return f"<details><summary>Settings</summary><pre>{escape(yaml.safe_dump(config, sort_keys=False))}</pre></details>"


def terms(pairs: Iterable[tuple[str, str]]) -> str:
    return (
        "<dl>" + "".join(f"<div><dt>{escape(term)}</dt><dd>{escape(text)}</dd></div>" for term, text in pairs) + "</dl>"
    )


def methods(rows: Collection[Mapping[str, Any]]) -> str:
    """What the policies and the rules that ran do."""
    described = []
    for key, known, kind in (
        ("policy", BUILT_IN, ""),
        ("association", RULES, " (association)"),
        ("pilots", PILOT_RULES, " (pilots)"),
    ):
        used = {row[key] for row in rows if row.get(key)} - {"from the powers"}
        described += [(name + kind, method.description) for name, method in known.items() if name in used]
        described += [(name + kind, "Your own.") for name in sorted(used - {*known})]
    return f"<h2>The methods</h2>{terms(described)}"


def time_picture(rows: Mapping[str, Any]) -> Picture:
    note = "A thin bar is a share's 95% confidence interval." * any(row.get("share_ci95") for row in rows.values())
    note += " A hollow mark is a neural network's time in a batch." * any(row["parameters"] for row in rows.values())
    note += " Powers from a file have no time." * any(row["seconds"] is None for row in rows.values())
    note += time_note(rows.values())
    return Picture(figures.quality_against_time(rows), "Quality against time", note.strip())


def trade_off_picture(
    rows: Mapping[str, Any], curves: Mapping[str, Any], axes: Iterable[str], remark: str = ""
) -> Picture:
    note = "A line follows one rule through its parameters, and a large mark is an entry as it stands in the table."
    return Picture(figures.trade_off(rows, curves, *axes), "The trade-off", note + remark)
