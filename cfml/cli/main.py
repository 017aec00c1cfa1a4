"""The entry point."""

import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from cfml.cli import allocating, datasets, evaluating, learning
from cfml.cli.stopping import stoppable
from cfml.support.cache_folders import stand_in_for_home
from cfml.support.errors import CfmlWarning, InputError
from cfml.support.terminal import COMMAND, tell
from cfml.support.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(evaluating.demo)
app.command()(allocating.allocate)
app.command()(allocating.score)
app.command()(datasets.generate)
app.command()(datasets.inspect)
app.command()(learning.train)
app.command()(evaluating.evaluate)
app.command()(evaluating.play)
app.command()(evaluating.benchmark)
app.command()(evaluating.draw)
app.command()(learning.export)
app.command()(evaluating.reproduce)
app.command()(evaluating.sweep)
app.command("map")(allocating.draw_map)


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Find, learn and compare the transmit powers of a cell-free massive MIMO system.

    Start with `cfml demo`. A drop is one placement of the access points (APs) and the users, and its gains are the
    large-scale fading between them. SE is spectral efficiency, in bit/s/Hz.
    """
    if version:
        print(f"cfml {__version__}")
        raise typer.Exit


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and SciPy's BLAS may load late
    stand_in_for_home()
    sys.path.append(str(Path.cwd()))  # last, so that a plug-in here is found but shadows nothing
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    show_other, seen = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, CfmlWarning):
            show_other(message, category, *place)
        elif str(message) not in seen:
            seen.add(str(message))
            tell(f"warning: {message}")

    warnings.showwarning = show  # type: ignore[assignment]
    with stoppable(next(iter(sys.argv[1:]), "")):
        _run()


def _run() -> None:
    earlier = COMMAND.set(["cfml", *sys.argv[1:]])
    try:
        app(prog_name="cfml")
    except InputError as error:
        tell(f"error: {error}")
    except OSError as error:
        tell(f"error: {error}; check the path, its permissions and the free space, then run the same command again")
    except MemoryError:
        tell("error: out of memory; use fewer drops, or a smaller system or smaller clusters")
    finally:
        COMMAND.reset(earlier)
    sys.exit(2)
