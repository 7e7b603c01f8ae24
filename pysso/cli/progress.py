"""Shows how far a run has come, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A `progress` for `Survey.run`: bars on a terminal, and elsewhere a line for each tenth of a stage."""
    if not sys.stderr.isatty():
        tenths: dict[str, int] = {}

        def log(stage: str, done: int, total: int) -> None:
            if tenths.get(stage) != 10 * done // total:
                tenths[stage] = 10 * done // total
                print(f"{stage}: {done} of {total} units", file=sys.stderr, flush=True)

        yield log
        return

    from rich import progress
    from rich.console import Console

    columns = ("{task.description}", progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=2, redirect_stdout=False) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done)

        yield draw
