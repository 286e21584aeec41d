"""Progress of a fit, shown only once it has run for some seconds."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from jaxchatter.sweep._progress import progress_meter

_PATIENCE = 3.0  # s


@contextmanager
def late_meter(show: bool, total: int) -> Iterator[Callable[[int], None]]:
    """As `progress_meter`. A timer starts it, since the work may be inside one long compilation by then."""
    lock, done = threading.Lock(), 0
    meters: list[Callable[[int], None]] = []

    def advance(points: int) -> None:
        nonlocal done
        with lock:
            points = min(points, total - done)
            done += points
            for meter in meters:
                meter(points)

    def start() -> None:
        with lock:
            meters.append(stack.enter_context(progress_meter(show, total, done)))

    with ExitStack() as stack:
        timer = threading.Timer(_PATIENCE, start)
        timer.start()
        try:
            yield advance
        finally:
            timer.cancel()
            timer.join()
