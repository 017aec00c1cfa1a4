"""Text that fits the terminal. Results go to standard output; progress, warnings and errors to standard error."""

import os
import shutil
import sys
from contextlib import suppress
from contextvars import ContextVar

from cfml.support.errors import in_singular
from cfml.support.text import printable

COMMAND: ContextVar[list[str] | None] = ContextVar("command", default=None)
"""The command line, if cfml runs from one."""
_USUAL_WIDTH, _NARROWEST, _WIDEST_PROSE = 80, 20, 100


def output_width() -> int:
    """What COLUMNS says, or else the terminal's. A file or a pipe gets the usual one."""
    return max(shutil.get_terminal_size((_USUAL_WIDTH, 24)).columns, _NARROWEST)


def say(text: str, indent: int = 0) -> None:
    """A paragraph of results, whose later lines are indented by so much."""
    print(_wrapped(printable(in_singular(text)), output_width(), indent))


def tell(message: str) -> None:
    """A message beside the results. In a log it stays one line, so that it can be searched for."""
    line = printable(in_singular(" ".join(message.split())))
    with suppress(OSError, ValueError, AttributeError):  # it is no terminal
        line = _wrapped(line, os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_WIDTH, 2)
    print(line, file=sys.stderr, flush=True)


def _wrapped(text: str, width: int, indent: int) -> str:
    """A path or a flag is never divided, so that it can be copied. Some letters take two places."""
    from rich.cells import cell_len

    first, *words = text.split(" ")
    lines = [first]
    for word in words:
        if cell_len(f"{lines[-1]} {word}") <= min(width, _WIDEST_PROSE):
            lines[-1] += f" {word}"
        else:
            lines.append(" " * indent + word)
    return "\n".join(lines)
