"""What a fit says of itself: its notes, its progress, and the study that it writes."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from threadpoolctl import threadpool_info, threadpool_limits

from jaxchatter import load_study
from jaxchatter.cli import main
from jaxchatter.identify import fit_study
from jaxchatter.identify.cuts import _fit
from jaxchatter.identify.cuts._notes import on_unanswered
from jaxchatter.plots import plot_fit
from jaxchatter.readers.units._units import parse_quantity
from jaxchatter.study.file._test_cuts import Cuts
from jaxchatter.sweep import _progress
from tests.identify import lathe
from tests.identify.lathe import C, K

INPUTS = Path(__file__).with_name("inputs")


def wrong_rows(fit, damping):
    """By counting unstable roots, which the fit does not do."""
    speeds, widths, results = np.loadtxt(INPUTS / "one_chatter.csv", str, delimiter=",", skiprows=1).T
    study = fit.study.replace({"sweep": None, "solve": None, "spindle.speed": 1000.0, "cut.width": 1e-3})
    point = {"spindle.speed": speeds.astype(float), "cut.width": widths.astype(float) / 1000, C: damping}
    return tuple(np.flatnonzero(study.evaluate(point)["stable"] != (results == "stable")) + 2)


def test_one_chattering_cut_gives_one_true_account():
    fit = fit_study(INPUTS / "one_chatter.toml")
    value, _, high, _ = fit.parameters[C]
    assert fit.misclassified_rows == wrong_rows(fit, value) == ()
    assert (high, wrong_rows(fit, 1e8)) == (np.inf, (31,))
    perfect, open_end = fit.notes
    assert "the fitted values get every cut right. Not every value in an interval" in perfect
    assert open_end.startswith(f"Nothing but row 31 speaks against a higher {C}.")


def test_the_calibrated_study_and_the_figure_have_speeds_enough_for_the_lobes(tmp_path):
    speeds = np.array([450.0, 600, 900, 6000])
    lathe.write(tmp_path, {"rpm": speeds, "limit (m)": [lathe.limit(speed)[0] for speed in speeds]})
    fit = fit_study(lathe.study(), folder=tmp_path)
    for swept in (fit.study.to_sweep().axes[0].coordinates[0].values, plot_fit(fit).axes[0].lines[0].get_xdata()):
        waves = 60 * 600 / swept[swept > 900]  # below that, these lobes are shallow
        assert np.abs(np.diff(waves)).max() < 1 / 6


def test_missing_the_only_chattering_cut_is_no_better_than_one_answer():
    study = tomllib.loads((INPUTS / "one_chatter.toml").read_text("utf-8"))
    study["fit"]["bounds"] = {C: ["1e6 N/m", "1e8 N/m"]}
    fit = fit_study(study, folder=INPUTS)
    assert fit.misclassified_rows == wrong_rows(fit, fit.parameters[C].value) == (31,)
    assert "no more cuts right than one answer for all" in fit.notes[0]
    assert not any("perfectly" in note or "Nothing but" in note for note in fit.notes)


def test_one_sided_cuts_that_cannot_all_be_met_are_not_said_to_fit(tmp_path):
    speeds, widths = np.tile([400.0, 2000], 5), np.tile([0.5e-3, 5e-3], 5)
    assert not lathe.stable(speeds, widths, 1e5)[1]
    lathe.write_labels(tmp_path, speeds, widths, np.ones(10, bool))
    fit = fit_study(lathe.study(guess=2e4, bounds={C: ["1e4 N/m", "1e5 N/m"]}), folder=tmp_path)
    assert fit.misclassified == 5
    assert "No values were found that get them all right" in fit.notes[0]


def test_only_flagged_labels_are_said_to_count_as_wrong():
    limit = np.array([np.nan, np.nan, 1e-3])
    cuts = Cuts("cuts.csv", "cut.width", np.array([2, 3, 4]), {}, np.array([1, -1, 0]), limit, np.full(3, np.nan))
    labels, limits = on_unanswered(cuts, np.array([0, 2, 2]), np.full(3, np.nan))
    assert "row 3 of" in labels and labels.endswith("count as wrong.")
    assert "row 4 of" in limits and "wrong" not in limits


def test_a_measured_limit_beyond_the_models_edge_is_said_to_have_none():
    limit = np.array([1e-3, np.inf])
    cuts = Cuts("cuts.csv", "cut.depth", np.array([2, 3]), {}, np.zeros(2, int), limit, np.full(2, np.nan))
    (note,) = on_unanswered(cuts, np.array([4, 4]), np.full(2, np.nan))
    assert note.startswith("The fitted model finds no limit up to its edge in row 2, where one was measured.")


def test_the_calibrated_study_keeps_the_users_units(tmp_path):
    speeds = np.array([450.0, 600, 900, 1500])
    limits = np.array([lathe.limit(speed)[0] for speed in speeds])
    lathe.write(tmp_path, {"speed (rev/s)": speeds / 60, "limit (in)": limits / 0.0254})
    study = lathe.study([C, K, "modes.tool.damping_ratio"], bounds={C: ["50 N/mm", "900 N/mm"]})
    del study["force"]["process_damping"]
    study["force"]["coefficient"], study["modes"]["tool"]["damping_ratio"] = "250 ksi", "2.5 %"
    fit = fit_study(study, folder=tmp_path)
    fit.write(tmp_path / "calibrated.toml")
    text = (tmp_path / "calibrated.toml").read_text("utf-8")
    written = tomllib.loads(text)
    found = [
        written["force"]["process_damping"],
        written["force"]["coefficient"],
        written["modes"]["tool"]["damping_ratio"],
    ]
    assert [text.split()[1] for text in found] == ["N/mm", "ksi", "%"]
    assert [float(text.split()[0]) for text in found] == pytest.approx([200, 2e9 / 6.894757e6, 3], rel=0.01)
    assert [line.split()[-1] for line in text.splitlines()[1:4]] == ["N/mm", "ksi", "%"]
    assert parse_quantity(text.splitlines()[2].split(" to ")[1], "Pa") == pytest.approx(fit.parameters[K].high, 1e-4)
    assert [written["sweep"]["spindle.speed"][end] for end in ("start", "stop")] == ["7.5 rev/s", "25 rev/s"]
    assert (written["fit"], written["cut"]) == (study["fit"], study["cut"])
    values = load_study(tmp_path / "calibrated.toml").values
    for path, estimate in fit.parameters.items():
        assert values[path] == pytest.approx(estimate.value, rel=1e-9)


@pytest.mark.parametrize(("patience", "options", "shown"), [(0, [], True), (0, ["-q"], False), (1e6, [], False)])
def test_a_long_fit_shows_progress_and_a_short_one_does_not(monkeypatch, patience, options, shown):
    monkeypatch.setattr(_progress, "_PATIENCE", patience)
    result = CliRunner().invoke(main, ["fit", str(INPUTS / "one_chatter.toml"), *options])
    assert result.exit_code == 0
    assert ("Computing" in result.stderr, "Computing" in result.stdout) == (shown, False)


def test_the_search_keeps_to_one_blas_thread(monkeypatch):
    seen = set()

    def sample(*arguments):
        seen.update(pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"])
        raise KeyboardInterrupt

    monkeypatch.setattr(_fit, "sample", sample)
    with threadpool_limits(2, "blas"), pytest.raises(KeyboardInterrupt):
        fit_study(INPUTS / "one_chatter.toml")
    if not seen:
        pytest.skip("needs a NumPy with a BLAS of its own")
    assert seen == {1}
