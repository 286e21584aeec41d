"""Progress that shows itself only once an analysis has run for a few seconds."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from jaxchatter.sweep._progress import progress_meter

Advance = Callable[[int], None]

_PATIENCE = 3.0  # seconds from the start of the analysis
_BRIEF = 0.2  # of that: a later stage that is over sooner is not shown


class _Stage:
    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self.lock, self.display = threading.RLock(), ExitStack()
        self.shown: Advance | None = None

    def show(self) -> None:
        with self.lock:
            self.display.close()
            self.shown = self.display.enter_context(progress_meter(True, self.total, self.done))

    def advance(self, points: int) -> None:
        with self.lock:
            if self.done + points > self.total:  # the total was a guess, so there is as much again to come
                self.total = 2 * (self.done + points)
                if self.shown:
                    self.show()
            self.done += points
            if self.shown:
                self.shown(points)


class Meter:
    """For one analysis. A timer starts the display, so a long compilation is not silent either."""

    def __init__(self, show: bool) -> None:
        self._show, self._started = show, time.monotonic()

    @contextmanager
    def stage(self, total: int) -> Iterator[Advance]:
        """Yields a function that takes each number of points that has been solved, of about `total`."""
        stage = _Stage(total)
        timer = threading.Timer(max(self._started + _PATIENCE - time.monotonic(), _BRIEF * _PATIENCE), stage.show)
        if not self._show:
            yield stage.advance
            return
        with stage.display:
            timer.start()
            try:
                yield stage.advance
            finally:
                timer.cancel()
                timer.join()
