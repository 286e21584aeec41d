import re
import sys
import threading
import time

import jax
import numpy as np
import pytest

from jaxchatter.sweep import Sweep, _progress
from jaxchatter.sweep._progress import Meter, Stage
from tests.sweep.cases import grid, wave
from tests.sweep.test_run import hasty


@pytest.fixture
def wait_for(monkeypatch, capsys):
    """Blocks, as slow work does, until the display has printed a line like this."""
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(_progress, "_TICK", 0.01)

    def wait(pattern):
        deadline, printed = time.monotonic() + 60, ""
        while not re.search(f"^{pattern}$", printed, re.MULTILINE):
            assert time.monotonic() < deadline, printed[-200:]
            time.sleep(0.01)
            printed += capsys.readouterr().err

    return wait


def test_the_display_starts_while_the_work_is_blocked_and_outlasts_a_low_guess(monkeypatch, wait_for):
    monkeypatch.setattr(_progress, "_PATIENCE", 0.05)
    with Meter(True).stage(100) as advance:
        wait_for("Computing 100 of 100 points")
        advance(50)
        wait_for("50 % done, about .* left")
        advance(100)
        assert (advance.done, advance.total) == (150, 300)
    assert not [thread for thread in threading.enumerate() if thread.name == "jaxchatter-progress"]


def test_one_slow_point_has_a_forecast_while_each_pass_compiles_and_runs(wait_for):
    seen = []

    def slow(status, seconds, outlook):
        def run():
            wait_for(f"0 % done, {outlook}")
            seen.append(status)
            return np.int32(status)

        def function(point):
            wait_for(f"0 % done, compiling, {outlook}")
            return {**wave(point), "status": jax.pure_callback(run, jax.ShapeDtypeStruct((), np.int32))}

        function.seconds = seconds
        return function

    first = slow(1, 9000, "roughly 2.5 h left, and some 10.0 h more if finer passes are needed")
    passes = [first, slow(0, 36000, "roughly 10.0 h left")]
    sweep = Sweep(wave, [], constants={"a": 1, "speed": 2, "b": 1, "gain": 0.5}, passes=passes)
    assert sweep.run(progress=True).status == 0
    assert seen == [1, 0]


def test_the_rate_replaces_the_forecast_for_as_long_as_it_holds():
    stage = Stage(120, done=20)
    stage.expect(50, 0)
    stage.worked = 10
    assert stage.outlook() == "roughly 40.0 s left"
    stage(80)
    assert stage.outlook() == "about 2.5 s left"
    stage.expect(100, 0)
    stage.worked = 30
    assert stage.outlook() == "roughly 80.0 s left"
    stage.worked = 115
    assert stage.outlook() == "computing for 115.0 s so far"


@pytest.mark.parametrize("shared", [None, "speed"])
def test_a_point_counts_once_and_only_when_it_needs_no_more_passes(shared):
    counts, before_second = [], []

    def careful(point):
        before_second.append(sum(counts))
        return wave(point)

    result = grid(passes=[hasty, careful], shared=shared).run(progress=counts.append)
    assert before_second == [6 * 5 * int((result.speed < 1).sum())]
    assert sum(counts) == 1200


def test_a_terminal_gets_a_bar_with_the_outlook(monkeypatch, wait_for):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with _progress.progress_meter(True, 2000) as stage:
        stage.expect(9000, 0)
        wait_for(".*2,000 points.*roughly 2.5 h left.*")
