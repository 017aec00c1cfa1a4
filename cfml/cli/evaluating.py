"""`cfml demo`, `evaluate`, `play`, `benchmark`, `draw`, `reproduce` and `sweep`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import cfml
from cfml.catalogue.methods import POLICIES
from cfml.cli import options as o
from cfml.cli.console import progress_bar, show_table
from cfml.cli.reading import Reading, read_network
from cfml.cli.standings import show_entries, show_legend
from cfml.support.errors import InputError
from cfml.support.terminal import say, tell


@o.with_groups(*o.OWN_FUNCTIONS)
def demo(
    out: o.FolderOption = Path("runs/demo"),
    drops: Annotated[int, typer.Option(min=1, help="Test drops to compare on.")] = 50,
    *,
    settings: o.Settings,
) -> None:
    """Make a dataset, train on it and compare, in a minute."""
    given = settings.given()
    tell("The demo finds the best powers for many drops, trains a neural network on them, and tests it.")
    with progress_bar() as progress:
        summary = cfml.demo(out, given, drops=drops, progress=progress)
    say(f"Here the entry learned is the network that has just been trained, which is in {out / 'run'}.")
    _show(summary, out / "evaluation")


@o.with_groups()
def evaluate(
    out: o.FolderOption,
    source: Annotated[
        Path | None,
        typer.Argument(help="A dataset, gains, a radio map or package.module:function. Default: simulated drops."),
    ] = None,
    policies: o.PoliciesOption = None,
    drops: Annotated[int, typer.Option(min=1, help="The most drops to use.")] = 100,
    association: o.AssociationOption = None,
    workers: o.WorkersOption = 1,
    no_figures: Annotated[bool, typer.Option("--no-figures", help="Write the report without its plots.")] = False,
    *,
    models: o.Models,
    scenario: o.ScenarioOptions,
    settings: o.Settings,
    reading: Reading,
) -> None:
    """Compare policies on test drops, and write a report."""
    if str(source) in POLICIES and not Path(str(source)).exists():
        raise InputError(
            f"{source} is a policy; list the entries with commas and no spaces, as in --policies mm,{source}"
        )
    channel = o.channel_model(source)
    inputs = read_network(None if source is None or channel or source.is_dir() else source, scenario, settings, reading)
    how = inputs.scenario.arguments | models.arguments() | {"drops": drops, "workers": workers}
    how |= {"policies": policies, "association": inputs.links(association), "figures": not no_figures}
    with progress_bar() as progress:
        summary = cfml.evaluate(channel or inputs.named or source, out, inputs.config, progress=progress, **how)
    _show(summary, out)


@o.with_groups("pilots", "users", *o.OWN_FUNCTIONS)
def play(
    out: o.FolderOption,
    gains: Annotated[
        Path | None,
        typer.Argument(
            help="Steps × APs × users; a file for each user, as 'ue*.csv'; or a radio map. Default: simulated."
        ),
    ] = None,
    policies: Annotated[
        str | None, typer.Option(help="Rules, entries as for evaluate, and agents as package.module:function.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=1, help="Test episodes to compare on.")] = 20,
    tuning_episodes: Annotated[int, typer.Option(min=1, help="Validation episodes to tune each rule on.")] = 8,
    animate: Annotated[bool, typer.Option("--animate", help="Draw the first entry's first episode too.")] = False,
    extent: o.ExtentOption = None,
    routes: Annotated[Path | None, typer.Option(help="The users' positions: a table of time, user, x and y.")] = None,
    reward: Annotated[str | None, typer.Option(help="Your reward for a step, as package.module:function.")] = None,
    *,
    models: o.Models,
    scenario: o.ScenarioOptions,
    settings: o.Settings,
    reading: Reading,
) -> None:
    """Compare rules and agents on episodes in time."""
    inputs = read_network(gains, scenario, settings, reading, extent=o.edges(extent), routes=routes)
    how = replace(inputs.scenario, pilots=None).arguments | models.arguments() | {"reward": reward}
    how["gains_db"] = inputs.scenario.gains if getattr(inputs.named, "times_s", None) is None else inputs.named
    how |= {"policies": policies, "episodes": episodes, "tuning_episodes": tuning_episodes, "animate": animate}
    with progress_bar() as progress:
        summary = cfml.play(out, inputs.config, progress=progress, **how)
    _show(summary, out)


@o.with_groups(*o.OWN_FUNCTIONS)
def benchmark(
    tasks: Annotated[
        list[str] | None,
        typer.Argument(
            help="The tasks: reports, pilots, handover, sleep, paper, association, ngo-2017, book, large, shift, "
            "uplink, energy, local-beams, beams. Default: all."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The leaderboard's folder.")] = None,
    policies: Annotated[
        str | None, typer.Option(help="Entries as for evaluate; {task} in a path is the task's name.")
    ] = None,
    drops: Annotated[int | None, typer.Option(min=1, help="Use only each task's first drops.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a task's drops as .mat or .npz.")] = None,
    published: Annotated[bool, typer.Option("--published", help="Set the published rows beside the entries.")] = False,
    workers: o.WorkersOption = 1,
    *,
    models: o.Models,
    settings: o.Settings,
) -> None:
    """Enter policies on the benchmark's tasks."""
    from cfml.evaluation.report.columns import time_note
    from cfml.evaluation.report.leaderboard import caption

    how = models.arguments() | {"policies": policies, "drops": drops, "export": export, "workers": workers}
    with progress_bar() as progress:
        standings = cfml.benchmark(tasks or (), out, settings.given(), published=published, progress=progress, **how)
    headings = []
    for task, standing in standings.items():
        description = f"{task}: {caption(standing)} {standing.get('bound') or ''}".strip()
        description += time_note(standing["policies"].values())
        headings += show_entries(description, standing["finding"], standing["policies"])
    if headings:
        show_legend(headings, [row for standing in standings.values() for row in standing["policies"].values()])
    if export is not None:
        print(f"Wrote {export}")
    if out is not None:
        print(f"Leaderboard: {out / 'leaderboard.html'}")


def draw(
    results: Annotated[Path, typer.Argument(help="The folder of evaluate, play, benchmark, sweep or reproduce.")],
    out: o.FolderOption,
    entries: Annotated[str | None, typer.Option(help="Those to show, perhaps renamed: Proposed=mine,wmmse.")] = None,
    columns: Annotated[str | None, typer.Option(help="The table's, by their headings: 'share,time (ms)'.")] = None,
    only: Annotated[str | None, typer.Option(help="The figures to draw; on a leaderboard, its tasks.")] = None,
) -> None:
    """Make a paper's figures and tables from a results folder."""
    figures = cfml.draw(results, out, entries=entries, columns=columns, only=only)
    say(f"Drew {', '.join(figures)}. To see all on a page in two columns, compile page.tex with pdflatex and bibtex.")
    print(f"Wrote {out / 'page.tex'}")


@o.with_groups(*o.OWN_FUNCTIONS)
def reproduce(
    out: o.FolderOption,
    experiments: Annotated[
        list[str] | None,
        typer.Argument(
            help="The figures: sum-se, user-se, convergence, antennas, aps, fronthaul, streams, precoders, "
            "association. Default: all those. Or book, or one of its figures: book-5.4, book-5.6, book-6.3, book-6.5, "
            "book-7.1, book-7.2, book-7.3."
        ),
    ] = None,
    drops: o.DropsOption = None,
    workers: o.WorkersOption = 1,
    *,
    settings: o.Settings,
) -> None:
    """Redraw the figures of the paper or of the cell-free book."""
    given = settings.given()
    with progress_bar() as progress:
        paths = cfml.reproduce(out, experiments or (), given, drops=drops, workers=workers, progress=progress)
    for path in paths:
        if (table := path.with_suffix(".md")).exists():
            headings, _, *rows = (line.strip("| ").split(" | ") for line in table.read_text("utf-8").splitlines())
            show_table([path.stem, *headings[1:]], rows)
        print(f"Wrote {path}, .pdf{', .md' * table.exists()} and .csv")


@o.with_groups()
def sweep(
    setting: Annotated[str, typer.Argument(help="The setting to vary, such as system.ap_antennas.")],
    values: Annotated[
        str, typer.Argument(help="Its values between commas, such as 12,22,32. Put negative ones in [ ].")
    ],
    out: o.FolderOption,
    policies: o.PoliciesOption = "waterfill,epa",
    metric: Annotated[
        str,
        typer.Option(
            help="What to plot: sum_se, user_se_p5, min_se, jain, energy_efficiency, power_drawn_w, "
            "floors_missed, utility or share."
        ),
    ] = "sum_se",
    drops: Annotated[int, typer.Option(min=1, help="Drops at each value.")] = 100,
    workers: o.WorkersOption = 1,
    *,
    models: o.Models,
    settings: o.Settings,
) -> None:
    """Plot any policies against any setting."""
    from cfml.config.yaml_text import parse_yaml

    given, listed = settings.given(), parse_yaml(values if values.startswith("[") else f"[{values}]", "VALUES")
    if not isinstance(listed, list):
        raise InputError("list the values between commas, such as 12,22,32")
    how = models.arguments() | {"policies": policies, "metric": metric}
    with progress_bar() as progress:
        rows = cfml.sweep(setting, listed, out, given, drops=drops, workers=workers, progress=progress, **how)
    form = ".2%" if metric == "share" else ".2f"
    show_table(
        ("entry", setting, metric), ([str(row["series"]), str(row[setting]), f"{row[metric]:{form}}"] for row in rows)
    )
    print(f"Wrote {out / setting}.png, .pdf and .csv")


def _show(summary: Any, folder: Path) -> None:
    objective = summary["config"].get("objective")
    headings = show_entries(summary["description"], summary["finding"], summary["policies"], objective)
    show_legend(headings, summary["policies"].values())
    say("The report has more columns, and the plots.")
    print(f"Report: {folder / 'report.html'}")
