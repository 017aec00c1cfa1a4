"""The parts of a one-file HTML page."""

import base64
from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import yaml
from matplotlib.figure import Figure

from cfml.catalogue.methods import PILOT_RULES, POLICIES, RULES
from cfml.episodes.rules import EPISODE_RULES
from cfml.evaluation.columns import COLUMNS, cells
from cfml.support.files import write_bytes
from cfml.support.plotting import save_figure

TIME_NOTE = (
    "Up and to the left is better; both axes are logarithmic. A hollow mark is a model's time in a batch. "
    "Given powers have no time, and are dashed lines."
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 1.5rem auto; padding: 0 1rem; color: #222;
  overflow-wrap: break-word }
h2 { margin: 2rem 0 .5rem } .finding { font-size: 1.15rem } .note, figcaption span { color: #555; font-size: .9rem }
.wide { overflow-x: auto } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .6rem; text-align: right; border-bottom: 1px solid #ddd } td { white-space: nowrap }
th { vertical-align: bottom } .prose :is(th, td) { text-align: left; white-space: normal; vertical-align: top }
th:first-child, td:first-child { text-align: left; position: sticky; left: 0; background: white }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); gap: 1rem 2rem }
figure { margin: 1rem 0 0; max-width: 44rem } img { width: 100% } figcaption span { display: block }
dl { columns: 24rem; column-gap: 2rem } dl div { break-inside: avoid; padding-bottom: .4rem }
dt { font-weight: 600 } dd { margin: 0 } pre { overflow-x: auto }
"""


def write_page(path: Path, title: str, body: str) -> None:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>cfml: {title}</title>'
    write_bytes(
        path, f'<!doctype html>\n<html lang="en">{head}<style>{_STYLE}</style><h1>{title}</h1>{body}</html>\n'.encode()
    )


def table(headings: Sequence[str], rows: Mapping[str, Mapping[str, Any]]) -> str:
    head = "".join(f'<th title="{escape(COLUMNS[heading].meaning)}">{heading}</th>' for heading in headings)
    body = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in cells(headings, rows))
    return f"<div class=wide><table><tr><th>entry</th>{head}</tr><tr>{'</tr><tr>'.join(body)}</tr></table></div>"


def prose_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Its cells are words, which wrap."""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f"<div class=wide><table class=prose><tr>{head}</tr>{body}</table></div>"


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


def explanations(headings: Sequence[str], rows: Collection[Mapping[str, Any]]) -> str:
    """Of these headings, and of the policies and the rules that ran."""
    methods = []
    policies: Mapping[str, Any] = {**POLICIES, **EPISODE_RULES}
    for key, known, prefix in (
        ("policy", policies, ""),
        ("association", RULES, "Links: "),
        ("pilots", PILOT_RULES, "Pilots: "),
    ):
        used = {row[key] for row in rows if row.get(key)} - {"from the powers"}
        methods += [(name, prefix + method.description) for name, method in known.items() if name in used]
        methods += [(name, prefix + "Yours.") for name in sorted(used - {*known})]
    columns = terms((heading, COLUMNS[heading].meaning) for heading in headings)
    return f"<h2>The headings</h2>{columns}<h2>The methods</h2>{terms(methods)}"
