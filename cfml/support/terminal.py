"""Text that fits the terminal. Results go to standard output; progress, warnings and errors to standard error."""

import os
import sys
import textwrap
from contextlib import suppress
from typing import TextIO

from cfml.support.text import printable

_USUAL_WIDTH, _NARROWEST, _WIDEST_PROSE = 80, 20, 100


def width_of(stream: TextIO) -> int | None:
    """That of its terminal, or what COLUMNS says; None for a file or a pipe."""
    with suppress(KeyError, ValueError):
        return max(int(os.environ["COLUMNS"]), _NARROWEST)
    with suppress(OSError, ValueError, AttributeError):
        return max(os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH, _NARROWEST)
    return None


def output_width() -> int:
    return width_of(sys.stdout) or _USUAL_WIDTH


def say(text: str, indent: int = 0) -> None:
    """A paragraph of results, whose later lines are indented by so much."""
    print(_wrapped(printable(text), output_width(), indent))


def tell(message: str) -> None:
    """A message beside the results. In a log it stays one line, so that it can be searched for."""
    line, width = printable(" ".join(message.split())), width_of(sys.stderr)
    print(line if width is None else _wrapped(line, width, 2), file=sys.stderr, flush=True)


def _wrapped(text: str, width: int, indent: int) -> str:
    """A path or a flag is never divided, so that it can be copied."""
    whole_words = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(text, min(width, _WIDEST_PROSE), subsequent_indent=" " * indent, **whole_words)  # type: ignore[arg-type]
