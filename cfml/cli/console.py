"""Tables and progress bars that fit the terminal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from logging import LogRecord

from cfml.support.progress import COMPILING, LOGGER, present_work
from cfml.support.terminal import output_width
from cfml.support.text import printable

_GAP = 2
"""Between two columns."""
_BAR_WIDTH = 12


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, whatever a user's names hold. A number is never folded or cut short: headings and long
    names wrap, and the columns that still do not fit go into a further table below."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table

    cells, room = [list(map(printable, row)) for row in rows], output_width()
    widths = [
        max(cell_len(text) for text in (*heading.split(), *(row[column] for row in cells)))
        for column, heading in enumerate(headings)
    ]
    widths[0] = min(widths[0], max(room - sum(widths[1:]) - _GAP * len(widths[1:]), room // 3))
    widths = _widened(widths, headings, room)
    console = Console(markup=False, emoji=False, highlight=False, width=max(room, widths[0] + _GAP + max(widths)))
    for columns in _groups(widths, room):
        # Versions of Rich differ in their padding, so the gap is the box's one space and the rest is in the width.
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
        table.add_column(headings[0], width=widths[0], overflow="fold")
        for column in columns[1:]:
            table.add_column(headings[column], justify="right", width=widths[column] + _GAP - 1, overflow="fold")
        for row in cells:
            table.add_row(*(row[column] for column in columns))
        console.print(table)
        print()


def _widened(widths: list[int], headings: Sequence[str], room: int) -> list[int]:
    """So that each heading stands on one line, if all can."""
    wide = [max(width, len(heading)) for width, heading in zip(widths, headings, strict=True)]
    return wide if sum(wide) + _GAP * len(wide[1:]) <= room else widths


def _groups(widths: list[int], room: int) -> list[list[int]]:
    """The columns of each table. All begin with the names."""
    groups = [[0]]
    for column in range(1, len(widths)):
        taken = sum(widths[each] + _GAP for each in groups[-1])
        if taken + widths[column] > room and len(groups[-1]) > 1:
            groups.append([0])
        groups[-1].append(column)
    return groups


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """A bar on a terminal, beside what is being done just now. A log gets the lines of `cfml.progress` instead."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, ProgressColumn, TaskProgressColumn, TimeRemainingColumn
    from rich.text import Text

    class Work(ProgressColumn):
        def render(self, task: object) -> Text:
            return Text(printable(present_work()))

    def is_worth_keeping(record: LogRecord) -> bool:
        return record.msg == COMPILING

    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = BarColumn(_BAR_WIDTH), TaskProgressColumn(), TimeRemainingColumn(), Work()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=None)
        LOGGER.addFilter(is_worth_keeping)
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            LOGGER.removeFilter(is_worth_keeping)
