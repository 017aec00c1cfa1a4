"""Results go to standard output; progress, warnings and errors to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from cfml.support.progress import LOGGER, present_work
from cfml.support.text import printable


def note(message: str) -> None:
    print(printable(" ".join(message.split())), file=sys.stderr)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, whatever a user's names hold, and are never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left")
    for row in rows:
        table.add_row(*map(printable, row))
    Console(markup=False, emoji=False, highlight=False, width=10_000).print(table)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, beside what is being done just now. A log gets a line for each tenth, and the lines of
    `cfml.progress`."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, ProgressColumn, TaskProgressColumn, TimeRemainingColumn
    from rich.text import Text

    class Work(ProgressColumn):
        def render(self, task: object) -> Text:
            return Text(present_work() or description)

    console, shown = Console(stderr=True), 0
    columns = BarColumn(20), TaskProgressColumn(), TimeRemainingColumn(), Work()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task(description, total=None)

        def update(done: int, total: int) -> None:
            nonlocal shown
            if (step := 1000 * done // total) != shown:
                bar.update(task, completed=done, total=total)
                if not console.is_terminal and total > 1 and step // 100 > shown // 100:
                    note(f"{description}: {step // 10}%")
                shown = step

        LOGGER.disabled = console.is_terminal
        try:
            yield update
        finally:
            LOGGER.disabled = False
