"""`cfml demo`, `evaluate`, `play`, `benchmark`, `reproduce` and `sweep`."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import note, progress_bar, show_table
from cfml.cli.reading import Reading, read_network, with_reading
from cfml.support.errors import InputError
from cfml.support.text import printable


def demo(
    out: o.FolderOption = Path("runs/demo"),
    drops: Annotated[int, typer.Option(min=1, help="Test drops to compare on.")] = 50,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Generate, train and evaluate, in about a minute."""
    given = o.settings(config, assignments)
    note("Generating, training and evaluating.")
    with progress_bar("demo") as progress:
        summary = cfml.demo(out, given, drops=drops, progress=progress)
    _show(summary, out / "evaluation")


@with_reading
def evaluate(
    out: o.FolderOption,
    source: Annotated[
        Path | None,
        typer.Argument(help="A dataset, gains, a radio map or package.module:function. Default: fresh drops."),
    ] = None,
    policies: o.PoliciesOption = None,
    drops: Annotated[int, typer.Option(min=1, help="The most drops to use.")] = 100,
    association: o.AssociationOption = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
    clusters: o.ClustersOption = None,
    pilots: o.PilotsOption = None,
    seen_gains: o.SeenGainsOption = None,
    users: o.UsersOption = None,
    seed: o.SeedOption = None,
    workers: o.WorkersOption = 1,
    no_figures: Annotated[bool, typer.Option("--no-figures", help="Write the report without its plots.")] = False,
    objective: o.ObjectiveOption = None,
    precoder: o.PrecoderOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
    *,
    reading: Reading,
) -> None:
    """Compare policies on held-out drops, and write a report."""
    given, channel = o.settings(config, assignments, objective, precoder), o.channel_model(source)
    gains = None if source is None or channel or source.is_dir() else source
    files = o.beside_gains(positions, user_positions, clusters, pilots, seen_gains)
    inputs = read_network(gains, given, files, reading, assignments)
    how = {
        "policies": policies,
        "association": inputs.links(association),
        "model": o.chosen_model(model, network),
        "network": network,
    }
    with progress_bar("evaluating") as progress:
        summary = cfml.evaluate(
            channel or inputs.named or source,
            out,
            inputs.config,
            drops=drops,
            users=users,
            seed=seed,
            workers=workers,
            figures=not no_figures,
            progress=progress,
            **inputs.arguments,
            **how,
        )
    _show(summary, out)


@with_reading
def play(
    out: o.FolderOption,
    gains: Annotated[
        Path | None, typer.Argument(help="Steps × APs × users, or a radio map. Default: simulated episodes.")
    ] = None,
    policies: Annotated[
        str | None, typer.Option(help="Rules, entries as for evaluate, and agents as package.module:function.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=1, help="Test episodes to compare on.")] = 20,
    tuning_episodes: Annotated[int, typer.Option(min=1, help="Validation episodes to tune each rule on.")] = 8,
    animate: Annotated[bool, typer.Option("--animate", help="Draw the first entry's first episode too.")] = False,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    positions: o.PositionsOption = None,
    user_positions: o.UserPositionsOption = None,
    clusters: o.ClustersOption = None,
    seen_gains: o.SeenGainsOption = None,
    extent: o.ExtentOption = None,
    seed: o.SeedOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
    *,
    reading: Reading,
) -> None:
    """Compare rules and agents on networks that change in time."""
    from cfml.evaluation.columns import episode_headings

    files = o.beside_gains(positions, user_positions, clusters, None, seen_gains)
    inputs = read_network(gains, o.settings(config, assignments), files, reading, assignments, extent=o.edges(extent))
    how: dict[str, Any] = {"policies": policies, "model": o.chosen_model(model, network), "network": network}
    how |= {name: each for name, each in inputs.arrays.items() if name != "pilots"}
    with progress_bar("playing") as progress:
        summary = cfml.play(
            out,
            inputs.config,
            gains_db=inputs.gains,
            episodes=episodes,
            tuning_episodes=tuning_episodes,
            seed=seed,
            animate=animate,
            progress=progress,
            **how,
        )
    rows = summary["policies"]
    _show_rows(episode_headings(rows.values()), rows, summary["finding"], summary["description"])
    print(f"Report: {out / 'report.html'}")


def benchmark(
    tasks: Annotated[
        list[str] | None,
        typer.Argument(
            help="reports, pilots, handover, sleep, paper, association, ngo-2017, book, large, shift, uplink, energy."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The leaderboard's folder.")] = None,
    policies: Annotated[
        str | None, typer.Option(help="Entries as for evaluate; {task} in a path is the task's name.")
    ] = None,
    drops: Annotated[int | None, typer.Option(min=1, help="Use only each task's first drops.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a task's drops as .mat or .npz.")] = None,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    workers: o.WorkersOption = 1,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Score policies on the frozen tasks, and write a leaderboard."""
    from cfml.evaluation.columns import leaderboard_headings
    from cfml.evaluation.leaderboard import caption

    given = o.settings(config, assignments)
    how: dict[str, Any] = {"policies": policies, "model": o.chosen_model(model, network), "network": network}
    with progress_bar("benchmarking") as progress:
        standings = cfml.benchmark(
            tasks or (), out, given, drops=drops, export=export, workers=workers, progress=progress, **how
        )
    for task, standing in standings.items():
        rows = standing["policies"]
        _show_rows(leaderboard_headings(rows.values()), rows, f"{task}: {caption(standing)}", standing["finding"])
    if export is not None:
        print(f"Wrote {export}")
    if out is not None:
        print(f"Leaderboard: {out / 'leaderboard.html'}")


def reproduce(
    out: o.FolderOption,
    experiments: Annotated[
        list[str] | None,
        typer.Argument(help="sum-se, user-se, convergence, antennas, aps, fronthaul, streams, precoders, association."),
    ] = None,
    drops: o.DropsOption = None,
    workers: o.WorkersOption = 1,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Redraw the paper's figures; with no name, all of them."""
    given = o.settings(config, assignments)
    with progress_bar("reproducing") as progress:
        paths = cfml.reproduce(out, experiments or (), given, drops=drops, workers=workers, progress=progress)
    for path in paths:
        print(f"Wrote {path}, .pdf and .csv")


def sweep(
    setting: Annotated[str, typer.Argument(help="Such as system.ap_antennas.")],
    values: Annotated[str, typer.Argument(help="Between commas, such as 12,22,32. Put negative ones in [ ].")],
    out: o.FolderOption,
    policies: o.PoliciesOption = "waterfill,epa",
    metric: Annotated[
        str,
        typer.Option(
            help="sum_se, user_se_p5, min_se, jain, energy_efficiency, power_drawn_w, floors_missed, utility, share."
        ),
    ] = "sum_se",
    drops: Annotated[int, typer.Option(min=1, help="Drops at each value.")] = 100,
    workers: o.WorkersOption = 1,
    model: o.ModelOption = None,
    network: o.NetworkOption = None,
    objective: o.ObjectiveOption = None,
    precoder: o.PrecoderOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Plot any policies against any setting."""
    from cfml.config.yaml_text import parse_yaml

    given, listed = (
        o.settings(config, assignments, objective, precoder),
        parse_yaml(values if values.startswith("[") else f"[{values}]", "VALUES"),
    )
    if not isinstance(listed, list):
        raise InputError("list the values between commas, such as 12,22,32")
    how = {"policies": policies, "metric": metric, "model": o.chosen_model(model, network), "network": network}
    with progress_bar("sweeping") as progress:
        rows = cfml.sweep(setting, listed, out, given, drops=drops, workers=workers, progress=progress, **how)
    form = ".2%" if metric == "share" else ".2f"
    show_table(
        ("policy", setting, metric), ([str(row["series"]), str(row[setting]), f"{row[metric]:{form}}"] for row in rows)
    )
    print(f"Wrote {out / setting}.png, .pdf and .csv")


def _show(summary: Any, folder: Path) -> None:
    from cfml.evaluation.columns import report_headings

    legend = "SE is in bit/s/Hz, and share is of the optimum's objective. The report explains every heading."
    _show_rows(report_headings(summary), summary["policies"], summary["finding"], f"{summary['description']} {legend}")
    print(f"Report: {folder / 'report.html'}")


def _show_rows(headings: Sequence[str], rows: Any, *paragraphs: str) -> None:
    from cfml.evaluation.columns import cells

    for paragraph in paragraphs:
        print(textwrap.fill(printable(paragraph), 100), end="\n\n")
    folded = ["\n".join(heading.rsplit(" ", 1)) if len(heading) > 7 else heading for heading in headings]
    show_table(["policy", *folded], cells(headings, rows))
    print()
