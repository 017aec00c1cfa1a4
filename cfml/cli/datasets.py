"""`cfml generate` and `cfml inspect`."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer

import cfml
from cfml.cli import options as o
from cfml.cli.console import progress_bar
from cfml.cli.reading import Reading, read_network
from cfml.cli.summary import about_statuses
from cfml.support.errors import InputError
from cfml.support.terminal import say

_LABEL_WIDTH = 10


@o.with_groups()
def generate(
    out: o.FolderOption,
    drops: o.DropsOption = None,
    workers: o.WorkersOption = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The address of a running Dask scheduler.")
    ] = None,
    shards: Annotated[
        str | None, typer.Option(metavar="FIRST-LAST", help="Make only these shards, the dataset's files.")
    ] = None,
    policy: o.PolicyOption = None,
    association: o.AssociationOption = None,
    gains: Annotated[
        Path | None, typer.Option(help="Label these gains, or drops from a radio map or package.module:function.")
    ] = None,
    *,
    models: o.Models,
    scenario: o.ScenarioOptions,
    settings: o.Settings,
    reading: Reading,
) -> None:
    """Make a dataset of drops with their best powers."""
    from cfml.data.inspection import describe

    channel = o.channel_model(gains)
    inputs = read_network(None if channel else gains, scenario, settings, reading, drops=drops)
    how = inputs.scenario.arguments | {"gains": channel or inputs.scenario.gains, "drops": drops}
    how |= {"policy": policy, "association": inputs.links(association), "model": models.chosen()}
    how |= {"workers": workers, "scheduler": scheduler, "shards": None if shards is None else _shard_range(shards)}
    with progress_bar() as progress:
        cfml.generate(out, inputs.config, progress=progress, **how)
    if shards is None:
        _describe(out, describe(out, rehash=False))
    else:
        print(f"Wrote shards {shards} of {out}")


@o.with_groups(*o.OWN_FUNCTIONS)
def inspect(
    dataset: Annotated[Path, typer.Argument(help="A dataset's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    *,
    settings: o.Settings,
) -> None:
    """Describe a dataset and check its files."""
    settings.given()
    found = cfml.inspect(dataset)
    if as_json:
        print(json.dumps(found, indent=1))
    else:
        _describe(dataset, found)


def _shard_range(text: str) -> range:
    if not (match := re.fullmatch(r"(\d+)(?:-(\d+))?", text.strip())):
        raise InputError(f"--shards takes a number or a range with both ends included, as in 0-9; not {text!r}")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def _describe(path: Path, found: Any) -> None:
    from cfml.data.labelling import audits_labels

    config, check = cfml.load_config(found["config"]), found["verification"] or {}
    system, audited = config.system, "audited" if audits_labels(config) else "not audited"
    lines = {
        "dataset": f"{path} (format {found['format_version']}, seed {found['seed']})",
        "drops": f"{found['drops_present']:,} of {found['drops']:,}, in {found['shards']} shards",
        "system": f"{system.aps} APs in {system.cluster_count} clusters, {system.users} users, {system.precoder}",
        "labels": f"{found['policy']} on the links of {found['association']}, for {found['objective']}; {audited}",
        "made by": ", ".join(f"cfml {name} ({len(shards):,} shards)" for name, shards in found["labelled_by"].items()),
        "complete": "yes" if found["complete"] else "no; run the same cfml generate again to finish it",
        "missing": ", ".join(found["missing"][:10]) + " and more" * (len(found["missing"]) > 10),
        "damaged": ", ".join(found["damaged"]),
        "solver": about_statuses(found["statuses"]),
        "sum SE": found["mean_sum_se"] and f"{found['mean_sum_se']:.2f} bit/s/Hz on average",
        "digest": found["digest"],
        "unchecked": check.get("skipped"),
    }
    if "policy" in check:
        lines["checked"] = (
            f"{len(check['indices'])} drops were solved again by {check['policy']}. Their labels reach "
            f"{check['mean_share']:.3%} of that on average, and {check['worst_share']:.3%} at worst."
        )
    for name, text in lines.items():
        if text:
            say(f"{name:<{_LABEL_WIDTH}}{text}", _LABEL_WIDTH)
