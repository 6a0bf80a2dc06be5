"""What the commands show. Results go to stdout; progress, warnings and errors to stderr."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table as RichTable
from rich.text import Text

from distmud.results.text import printable

if TYPE_CHECKING:
    from distmud.reporting.table import Table


_COMPILING = "compiling kernels"


def say(message: object) -> None:
    print(printable(message), file=sys.stderr)


def show(text: str) -> None:
    Console().print(Text(printable(text)))


def show_table(table: "Table") -> None:
    """Cells are Text, so that Rich takes no name for markup."""
    console = Console()
    needed = sum(max(map(len, column)) + 2 for column in zip(table.header, *table.rows, strict=True)) - 2
    grid = RichTable(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, int(needed <= console.width), 0, 0)
    )
    for place, title in enumerate(table.header):
        left = place == 0 or title == "Event"
        grid.add_column(Text(printable(title)), justify="left" if left else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console.print(Text(f"\n{printable(table.title)}", "bold"), grid)
    if table.note:
        console.print(Text(printable(table.note), "dim"))


class _Activity(ProgressColumn):
    """What is under way. Compiling can hold up any step of a first run."""

    def render(self, task: Task) -> Text:
        from distmud.simd.turns import compiling  # Windows lacks its locks, and must first be told so

        is_unannounced = compiling() and not task.description.startswith(_COMPILING)
        return Text(f"{_COMPILING if is_unannounced else task.description:<23}")


@contextmanager
def progress_bar(plain: bool = False) -> Iterator[Callable[[str, float], None]]:
    """With `plain`, a log that is no terminal gets a line for each tenth."""
    console = Console(stderr=True)
    tenths = {0}
    told: set[str] = set()
    columns = _Activity(), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    # Ray prints its own notices on stdout, where they would spoil the JSON. The events say what they would.
    with (
        redirect_stdout(io.StringIO()),
        Progress(
            *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
        ) as bar,
    ):
        task = bar.add_task("checking", total=1)

        def show_progress(label: str, share: float) -> None:
            bar.update(task, completed=share, description=label or None)
            if label.startswith(_COMPILING) and not console.is_terminal and label not in told:
                told.add(label)
                say(f"First run: {label}.")
            if plain and not console.is_terminal and int(10 * share) not in tenths:
                tenths.add(int(10 * share))
                say(f"{share:.0%} done: {label}.")

        yield show_progress
