"""Progress on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxchatter.sweep._summary import format_seconds

_SECONDS_BETWEEN_LINES = 10.0


def _log_lines(total: int, done: int) -> Callable[[int], None]:
    lock, before = threading.Lock(), None
    started = printed = 0.0
    print(f"Computing {total - done:,} of {total:,} points", file=sys.stderr, flush=True)

    def advance(points: int) -> None:
        nonlocal done, before, started, printed
        with lock:
            done, now = done + points, time.monotonic()
            if before is None:  # the rate is taken from here on, so that compiling does not count
                before, started, printed = done, now, now
            elif now - printed >= _SECONDS_BETWEEN_LINES and before < done < total:
                printed, left = now, format_seconds((now - started) * (total - done) / (done - before))
                print(f"{100 * done // total} % done, about {left} left", file=sys.stderr, flush=True)

    return advance


@contextmanager
def progress_meter(show: bool | Callable[[int], None], total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Yields a function that any thread may call with the number of points it has just finished. `show` may be one."""
    if callable(show):
        yield show
    elif not show:
        yield lambda points: None
    elif not sys.stderr.isatty():
        yield _log_lines(total, done)
    else:
        from rich.console import Console
        from rich.progress import Progress, TimeElapsedColumn

        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("Compiling", total=total, completed=done)
            yield lambda points: bar.update(task, advance=points, description=f"{total:,} points")
