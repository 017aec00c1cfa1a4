"""The benchmark's results as HTML, CSV, Markdown, LaTeX and JSON."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from itertools import starmap
from pathlib import Path
from typing import Any

from cfml.evaluation.report import page
from cfml.evaluation.report.columns import cells, leaderboard_headings, time_note
from cfml.evaluation.report.open_problems import HEADINGS, open_problems
from cfml.evaluation.report.tables import NEEDS, csv_cells, markdown_table, paper_table
from cfml.support.files import write_bytes, write_csv, write_json

_KEYS = (
    *("share", "share_ci95", "share_p5", "share_worst", "utility", "violations", "overshoot_worst"),
    *("seconds", "seconds_batched", "parameters", "exchanged", "central_gain", "seeds", "share_std"),
    *("reward", "sum_se", "new_links_per_s", "power_drawn_w", "delay_s", "delay_p95_s", "throughput_mbps"),
    *("throughput_p5_mbps", "unfinished", "backed_off", "user_throughput_p5_mbps", "settings", "published"),
)
Sections = dict[str, tuple[Any, str]]
"""By title, a standing and its part of the page."""


def write_leaderboard(
    folder: Path, standings: Mapping[str, Any], drawn: Sections
) -> tuple[list[str], list[list[object]]]:
    """Returns the CSV file's header and rows. A plot is drawn only if it is not among those `drawn`, and joins them."""
    header = ["task", "policy", "drops", *_KEYS]
    rows = [
        [task, name, standing["drops"], *csv_cells(row, list(_KEYS))]
        for task, standing in standings.items()
        for name, row in standing["policies"].items()
    ]
    write_csv(folder / "leaderboard.csv", header, rows)
    write_json(folder / "leaderboard.json", standings)
    problems = open_problems(standings)
    opening = [f"### Open problems\n\n{markdown_table(HEADINGS, problems, '---')}"] if problems else []
    write_bytes(folder / "leaderboard.md", "\n".join([*opening, *starmap(task_markdown, standings.items())]).encode())
    latex = NEEDS + "\n".join(task_table(title, each) for title, each in standings.items() if each["policies"])
    write_bytes(folder / "leaderboard.tex", latex.encode())
    entries = [row for standing in standings.values() for row in standing["policies"].values()]
    for title, standing in standings.items():
        if title not in drawn or drawn[title][0] != standing:
            drawn[title] = standing, _section(folder, title, standing)
    sections = [drawn[title][1] for title in standings]
    if problems:
        sections.insert(0, f"<h2>Open problems</h2>{page.prose_table(HEADINGS, problems)}")
    body = f"<p>{page.A_DROP}</p>{''.join(sections)}{page.methods(entries)}"
    page.write_page(folder / "leaderboard.html", "Leaderboard", body)
    return header, rows


def caption(standing: Mapping[str, Any]) -> str:
    count, kind = standing["drops"], "episodes" if "reference" in standing else "drops"
    part = f"{count} {kind} were" if count > 1 else f"of the {kind} was"
    drops = f"It has {count} test {kind}." if standing["complete"] else f"Only the first {part} used."
    has_seeds = any(row["seeds"] > 1 for row in standing["policies"].values())
    spread = " The spread is the standard deviation of the share over the seeds." if has_seeds else ""
    return f"{standing['description']} {drops}{spread}"


def task_picture(standing: Mapping[str, Any]) -> page.Picture:
    if "curves" not in standing:
        return page.time_picture(standing["policies"])
    remark = "" if standing["complete"] else " The lines are of all test episodes, so the marks may lie off them."
    return page.trade_off_picture(standing["policies"], standing["curves"], standing["trade_off"], remark)


def task_table(title: str, standing: Mapping[str, Any], headings: Sequence[str] = ()) -> str:
    return paper_table(standing["policies"], f"{title}: {caption(standing)}", f"tab:{title}", None, headings)


def file_stem(title: str) -> str:
    return re.sub(",? ", "-", title)


def _section(folder: Path, task: str, standing: Mapping[str, Any]) -> str:
    definition = f" {page.AN_EPISODE}" if "reference" in standing else ""
    rows = standing["policies"]
    parts = [f"<h2>{task}</h2><p>{escape(caption(standing) + time_note(rows.values()))}{definition}</p>"]
    if rows:
        table = page.table(leaderboard_headings(rows.values()), rows)
        parts += [f"<p class=finding>{escape(standing['finding'])}</p>", table]
        parts.append(page.picture(folder, file_stem(task), *task_picture(standing)))
    parts += [
        f"<p class=note>The entry {escape(name)} is left out, since {escape(why)}.</p>"
        for name, why in standing["unsuited"].items()
    ]
    return "".join(parts)


def task_markdown(task: str, standing: Mapping[str, Any]) -> str:
    headings = leaderboard_headings(standing["policies"].values())
    table = markdown_table(["entry", *headings], cells(headings, standing["policies"]), "---:")
    return f"### {task}\n\n{caption(standing)}{time_note(standing['policies'].values())}\n\n{table}"
