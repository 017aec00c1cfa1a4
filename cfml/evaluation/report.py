"""A comparison's plots and its one-file HTML report."""

import base64
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import yaml
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cfml.evaluation.comparison import Outcome
from cfml.evaluation.metrics import HEADINGS, LEGEND, table_rows
from cfml.files import write_bytes
from cfml.plotting import add_legend, cdf_figure, new_figure, save_figure, style

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .6rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 1rem }
figure { margin: 0 } img { width: 100% } figcaption { font-weight: 600 }
"""


def write_report(folder: Path, summary: Mapping[str, Any], outcomes: Mapping[str, Outcome]) -> None:
    sums = {name: outcome.se.sum(axis=1) for name, outcome in outcomes.items()}
    users = {name: outcome.se.ravel() for name, outcome in outcomes.items()}
    runtime = _points(summary["policies"], "seconds", "Milliseconds a drop, statistics included")
    if any(row["seconds"] for row in summary["policies"].values()):
        runtime.axes[0].set_xscale("log")
        runtime.axes[0].xaxis.set(
            major_locator=LogLocator(subs=(1, 3)),
            major_formatter=FuncFormatter(lambda seconds, _: f"{1e3 * seconds:g}"),
            minor_formatter=NullFormatter(),
        )
    figures = {
        "sum-se": ("Sum SE", cdf_figure(sums, "Sum SE (bit/s/Hz)")),
        "user-se": ("Each user's SE", cdf_figure(users, "User SE (bit/s/Hz)")),
        "runtime": ("Sum SE against runtime", runtime),
        "fairness": (
            "The optimum of each objective, with the strongest links",
            _points(summary["objectives"], "user_se_p5", "5th-percentile user SE (bit/s/Hz)"),
        ),
    }
    pictures = ""
    for name, (caption, figure) in figures.items():
        save_figure(figure, folder / f"{name}.png")
        image = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
        pictures += f"<figure><figcaption>{caption}</figcaption>"
        pictures += f'<img alt="{caption}" src="data:image/png;base64,{image}"></figure>'
    head = "".join(f"<th>{heading}</th>" for heading in HEADINGS)
    rows = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in table_rows(summary))
    page = f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>cfml comparison</title><style>{_STYLE}</style>
<h1>Power control compared</h1><p>{escape(summary["description"])}</p>
<table><tr>{head}</tr>{rows}</table><p>{LEGEND}</p>
<main>{pictures}</main>
<details><summary>Settings</summary><pre>{escape(yaml.safe_dump(summary["config"], sort_keys=False))}</pre></details>
</html>
"""
    write_bytes(folder / "report.html", page.encode())


def _points(rows: Mapping[str, Mapping[str, Any]], key: str, x_label: str) -> Figure:
    figure, axes = new_figure(x_label, "Mean sum SE (bit/s/Hz)")
    for number, (name, row) in enumerate(rows.items()):
        look = style(number) | {"linestyle": "none", "markersize": 8}
        if row[key] is None:  # given powers have no time
            axes.axhline(row["sum_se"], label=name, color=look["color"], linestyle="--", linewidth=1)
        else:
            axes.errorbar(row[key], row["sum_se"], row["sum_se_ci95"], label=name, capsize=3, **look)
    axes.set_ylim(bottom=0)
    return add_legend(figure)
