import numpy as np
import pytest
from click.testing import CliRunner

from jaxchatter import ChatterWarning, InputError
from jaxchatter.cli import main
from jaxchatter.plots import plot_tool

CUT = {
    "operation": "turning",
    "force": {"coefficient": "800 N/mm^2"},
    "spindle": {"speed": "900 rpm"},
    "solve": {"limit": "cut.width"},
}
BAR = {"length": "200 mm", "diameter": "20 mm", "material": "steel", "damping_ratio": 0.02}
MODE = {"frequency": "500 Hz", "damping_ratio": 0.03, "stiffness": "10 N/um"}


def drawings(figure):
    return [axes for axes in figure.axes if not axes.axison]


def boxes(axes):
    """Start, length and diameter of each tube and bore. The first patch is the clamp."""
    return np.array([(patch.get_x(), patch.get_width(), patch.get_height()) for patch in axes.patches[1:]])


def words(axes):
    return "\n".join(text.get_text() for text in (*axes.texts, *axes.get_legend().texts))


def test_a_cantilever_has_its_textbook_modes_and_frf():
    figure = plot_tool(CUT | {"bar": BAR | {"modes": 2, "shear": False}})
    (axes,) = drawings(figure)
    np.testing.assert_allclose(boxes(axes), [(0, 200, 20)])
    assert axes.get_aspect() == 1
    root, bending = 1.8751041, 210e9 * np.pi * 0.02**4 / 64
    frequency = root**2 / (2 * np.pi * 0.2**2) * np.sqrt(bending / (7850 * np.pi * 0.01**2))
    assert f"Mode 1: {frequency:.4g} Hz" in words(axes)
    x, y = axes.lines[-2].get_data()
    z = root * x / 200
    shape = np.cosh(z) - np.cos(z) - 0.7340955 * (np.sinh(z) - np.sin(z))
    np.testing.assert_allclose((y - y[0]) / (y[-1] - y[0]), shape / 2, atol=1e-5)
    magnitude = figure.axes[-2]
    lines, size = magnitude.lines[0].get_data()
    assert magnitude.get_ylabel() == "Magnitude (µm/N)"
    assert lines[size.argmax()] == pytest.approx(frequency, rel=2e-3)
    assert size.max() == pytest.approx(1e6 * 4 * 0.2**3 / (root**4 * bending) / 0.04, rel=2e-3)


def test_holder_bore_clamp_and_absorber_are_dimensioned():
    study = CUT | {
        "bar": BAR | {"inner_diameter": "6 mm"},
        "holder": {"sleeve": {"length": "2 in", "diameter": "40 mm", "material": "carbide"}},
        "clamp": {"stiffness": "3e8 N/m"},
        "absorber": {"mass": "50 g", "frequency": "300 Hz", "damping_ratio": 0.2, "position": "25 mm"},
    }
    figure = plot_tool(study, title="$5 \\bar$")
    (axes,) = drawings(figure)
    np.testing.assert_allclose(boxes(axes), [(0, 50.8, 40), (50.8, 200, 20), (50.8, 200, 6)])
    assert [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "s"] == [pytest.approx(225.8)]
    for text in ("\n250.8\n", "sleeve: Ø40 × 50.8 mm\ncarbide", "bore Ø6, 10 D", "Clamp: 300 N/µm", "0.05 kg"):
        assert text in words(axes)
    figure.draw_without_rendering()


SWEPT = CUT | {
    "bar": {"damping_ratio": 0.02},
    "derived": {"bar.length": "variables.overhang * bar.diameter"},
    "sweep": {
        "variables.overhang": {"start": 4, "stop": 8, "num": 100_000},
        "bar.diameter": ["20 mm", "32 mm", "16 mm"],
        "bar.material": ["heavy metal", "steel", "carbide", "hss"],
    },
}


def test_a_sweep_is_shown_by_its_extremes_on_one_scale():
    stiff, flexible = drawings(plot_tool(SWEPT))
    np.testing.assert_allclose([boxes(stiff), boxes(flexible)], [[(0, 128, 32)], [(0, 128, 16)]])
    assert "carbide" in words(stiff)
    assert "210 GPa" in words(flexible)
    assert stiff.get_xlim() == flexible.get_xlim()


def test_at_takes_any_value():
    at = {"variables.overhang": "5.5", "bar_diameter": "10 mm", "bar.material": "carbide"}
    (axes,) = drawings(plot_tool(SWEPT, at=at))
    np.testing.assert_allclose(boxes(axes), [(0, 55, 10)])
    assert "carbide" in words(axes)
    with pytest.raises(InputError, match=r'Did you mean "bar\.diameter"'):
        plot_tool(SWEPT, at={"bar.diamter": "10 mm"})


def test_a_length_that_is_solved_for_spans_its_range():
    bar = {key: value for key, value in BAR.items() if key != "length"}
    solve = {"limit": "bar.length", "limit_range": ["50 mm", "300 mm"]}
    figure = plot_tool(CUT | {"bar": bar, "cut": {"width": "1 mm"}, "solve": solve})
    assert [boxes(axes)[0, 1] for axes in drawings(figure)] == pytest.approx([50, 300])


def test_an_impossible_extreme_says_why():
    figure = plot_tool(CUT | {"bar": BAR, "sweep": {"bar.inner_diameter": ["5 mm", "10 mm", "25 mm"]}})
    assert ["bore is as wide" in words(axes) for axes in drawings(figure)] == [False, True]
    assert len(figure.axes[-1].lines) == 1


def test_a_tool_is_drawn_before_its_cut_is_known():
    with pytest.warns(ChatterWarning, match="does not run as it stands"):
        assert drawings(plot_tool({"operation": "turning", "bar": BAR}))


def test_listed_modes_and_measured_frfs_are_summed(tmp_path):
    frequency = np.arange(200.0, 1500, 2)
    measured = 5e-8 / (1 - (frequency / 800) ** 2 + 0.08j * frequency / 800)
    header = "frequency (Hz),real (m/N),imaginary (m/N)"
    np.savetxt(
        tmp_path / "x.csv", np.c_[frequency, measured.real, measured.imag], "%.9g", ",", header=header, comments=""
    )
    study = {"operation": "milling", "modes": {"x": MODE, "y": MODE}, "frf": {"x": {"file": "x.csv"}}}
    with pytest.warns(ChatterWarning, match="does not run"):
        figure = plot_tool(study, folder=tmp_path)
    assert not drawings(figure)
    listed = 1e-7 / (1 - (frequency / 500) ** 2 + 0.06j * frequency / 500)
    for line, expected in zip(figure.axes[-1].lines, (listed + measured, listed), strict=True):
        np.testing.assert_allclose(np.interp(frequency, *line.get_data())[1:-1], 1e6 * expected.real[1:-1], atol=1e-6)


def test_the_command_draws_a_study(tmp_path):
    study, figure = tmp_path / "longest_bar.toml", tmp_path / "tool.svg"
    assert CliRunner().invoke(main, ["example", "longest_bar", "-o", str(study)]).exit_code == 0
    result = CliRunner().invoke(main, ["plot", str(study), "-o", str(figure), "--at", "bar.length=1.25 m"])
    assert (result.exit_code, result.stderr) == (0, "")
    assert "Ø40 × 1250 mm" in figure.read_text("utf-8")
