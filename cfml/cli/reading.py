"""The options that say how a user's files are read, and the reading itself."""

from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cfml
from cfml.cli.options import ScenarioOptions, Settings
from cfml.pipeline.scenario import Scenario
from cfml.support.errors import warn
from cfml.support.terminal import tell

if TYPE_CHECKING:
    from cfml.api.inputs import Inputs


@dataclass(frozen=True)
class Reading:
    unit: Annotated[
        str | None,
        typer.Option(help="The gains' unit: db, linear, loss-db or amplitude. For received powers, dbm, w or so."),
    ] = None
    offset_db: Annotated[float | None, typer.Option(help="Add this to the gains once they are in dB.")] = None
    tx_power_dbm: Annotated[
        float | None, typer.Option(help="The transmit power, if the file holds received powers.")
    ] = None
    axes: Annotated[
        str | None,
        typer.Option(
            help="The order of the axes, such as drops,aps,users; aps,steps for one trace; aps,y,x or "
            "aps,places for a radio map; draws,aps,antennas,users for channels."
        ),
    ] = None
    stacked: Annotated[
        int | None, typer.Option(metavar="ROWS", min=1, help="The rows in each drop, if one matrix holds several.")
    ] = None
    variable: Annotated[str | None, typer.Option(help="The variable, field or column that holds the gains.")] = None
    missing: Annotated[str, typer.Option(help="What an empty cell or NaN is: error or no-link.")] = "error"
    no_link: Annotated[float | None, typer.Option(help="The value that stands for no link, such as 0 or -999.")] = None
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet that holds the gains.")] = None
    header: Annotated[int | None, typer.Option(metavar="LINE", min=0, help="The header's line; 0 for none.")] = None
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="ROLE=HEADING,…", help="What a column holds: ap, user, drop, step, gain or skip; x, y, lat or lon."
        ),
    ] = None


def read_network(
    gains: Path | None,
    scenario: ScenarioOptions,
    settings: Settings,
    reading: Reading,
    extent: Any = None,
    routes: Path | None = None,
    **more: Any,
) -> "Inputs":
    """`gathered`, which says what it read."""
    from cfml.api.inputs import gathered

    how = asdict(reading) | {"extent": extent}
    inputs = gathered(
        replace(Scenario(gains, *astuple(scenario)), routes=routes), settings.given(), reading=how, **more
    )
    if gains is None or inputs.named is None:
        return inputs
    read = inputs.scenario.gains if isinstance(inputs.scenario.gains, cfml.Channels) else inputs.named
    tell(f"Read {gains}: {read.describe()}. {_typical_snr(inputs)}")
    if inputs.brought:
        tell(f"cfml wrote these files, so their {', '.join(inputs.brought)} are used where you gave none.")
    sizes = dict(zip(("system.aps", "system.users"), inputs.named.db.shape[-2:], strict=True))
    for key, size in Settings(assignments=settings.assignments).given().items():
        is_fixed = key == "system.aps" or (key in sizes and isinstance(inputs.named, cfml.Gains))
        if is_fixed and size != sizes[key]:
            is_stacked = isinstance(size, int) and size > 0 and sizes[key] % size == 0
            remedy = f"; if its rows are several drops, pass --stacked {size}" * is_stacked
            warn(f"{gains} sets {key} to {sizes[key]}, in place of your {size}{remedy}")
    return inputs


def _typical_snr(inputs: "Inputs") -> str:
    import numpy as np

    from cfml.config import load_config, read_settings

    assert inputs.named is not None
    radio = ("system.link", "system.ap_power_mw", "system.user_power_mw", "system.noise_dbm")
    system = load_config({key: each for key, each in read_settings(inputs.config).items() if key in radio}).system
    best = inputs.named.db.max(axis=-2)
    snr_db = np.median(best[best > -np.inf]) + 10 * np.log10(system.power_limit_mw) - system.noise_dbm
    return f"A user's best link typically has an SNR of {snr_db:.0f} dB."
