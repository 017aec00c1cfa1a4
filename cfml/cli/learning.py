"""`cfml train` and `cfml export`."""

import csv
from pathlib import Path
from typing import Annotated

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import progress_bar


def train(
    datasets: Annotated[list[Path], typer.Argument(help="One dataset or several.")],
    out: o.FolderOption,
    model: Annotated[Path | None, typer.Option(help="Fine-tune this run or model file, or: shipped.")] = None,
    network: o.NetworkOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Train a controller, or resume a run."""
    given = o.settings(config, assignments)
    with progress_bar("training") as progress:
        cfml.train(datasets, out, given, model=model, network=network, progress=progress)
    with (out / "metrics.csv").open() as file:
        best = min(csv.DictReader(file), key=lambda row: float(row["val/loss"]))
    share = f", {float(best['val/se_share']):.2%} of the labels' objective" if "val/se_share" in best else ""
    print(f"Best epoch: {best['epoch']}, with validation loss {float(best['val/loss']):.4g}{share}")
    print(f"Model: {out / 'model.safetensors'}")


def export(
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    model: Annotated[Path | None, typer.Argument(help="A run folder or a model file. Default: shipped.")] = None,
    part: Annotated[str, typer.Option(help="The network to export: power or association.")] = "power",
    network: o.NetworkOption = None,
    config: o.ConfigOption = None,
    assignments: o.SetOption = None,
) -> None:
    """Export a model to ONNX."""
    o.settings(config, assignments)
    print(f"Wrote {cfml.export(o.chosen_model(model, network), out, part=part)}")
