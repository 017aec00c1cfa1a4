"""`cfml train` and `cfml export`."""

import csv
from pathlib import Path
from typing import Annotated

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import progress_bar
from cfml.cli.reading import Reading, read_network
from cfml.support.errors import InputError
from cfml.support.terminal import say


@o.with_groups("user_positions", "clusters", "pilots")
def train(
    out: o.FolderOption,
    datasets: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Datasets, a radio map, channels, or a channel model as module:function. Default: simulated drops."
        ),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="Start from this run or model file, or from the model called shipped.")
    ] = None,
    network: o.NetworkOption = None,
    *,
    scenario: o.ScenarioOptions,
    settings: o.Settings,
    reading: Reading,
) -> None:
    """Train a neural network, with labels or without."""
    from cfml.io.tables import file_of

    files = [path for path in datasets or () if "*" in path.name or file_of(path).is_file()]
    sole_file = files[0] if files == datasets and len(files) == 1 else None
    read = read_network(sole_file, scenario, settings, reading).scenario
    if files and not isinstance(read.gains, cfml.RadioMap | cfml.Channels):
        raise InputError(
            f"{files[0]} is not a dataset; label gains with cfml generate --gains, or name one radio map and its "
            "--axes, or one file of channels"
        )
    channel = o.channel_model(datasets[0]) if datasets and len(datasets) == 1 else None
    how = {name: getattr(read, name) for name in ("positions", "seen_gains_db", "users", "seed")}
    with progress_bar() as progress:
        source = channel or read.gains or datasets or None
        cfml.train(source, out, settings.given(), model=model, network=network, progress=progress, **how)
    reference = "the labels'" if datasets and not (files or channel) else "the optimum's"
    with (out / "metrics.csv").open() as file:
        best = min(csv.DictReader(file), key=lambda row: float(row["val/loss"]))
    say(f"Best epoch: {best['epoch']}, with a validation loss of {float(best['val/loss']):.4g}.")
    if "val/se_share" in best:
        say(f"It reaches {float(best['val/se_share']):.2%} of {reference} objective on the validation drops.")
    for key, choice in (("val/link_share", "links"), ("val/pilot_share", "pilots")):
        if key in best:
            say(f"Its {choice} give {float(best[key]):.2%} of the objective on the validation drops' own {choice}.")
    if "val/utility" in best:
        say(f"Its beams reach a mean objective of {float(best['val/utility']):.4g} on the validation drops.")
    print(f"Model: {out / 'model.safetensors'}")


@o.with_groups(*o.OWN_FUNCTIONS)
def export(
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    model: Annotated[Path | None, typer.Argument(help="A run folder or a model file. Default: shipped.")] = None,
    part: Annotated[
        str, typer.Option(help="The network to export: power, association, association-reuse or send.")
    ] = "power",
    network: o.NetworkOption = None,
    *,
    settings: o.Settings,
) -> None:
    """Export a model to ONNX."""
    print(f"Wrote {cfml.export(o.Models(model, network).chosen(), out, part=part, config=settings.given())}")
