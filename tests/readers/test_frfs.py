"""One known FRF, written in many units and layouts, comes back; and what is open is asked for."""

import numpy as np
import pytest
from scipy.io import savemat

from jaxchatter import ChatterWarning, InputError
from jaxchatter.readers import Table, read_measurement, read_record, read_table
from tests.readers.files import FREQUENCY, receptance, rows

pytestmark = pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
H, S = receptance(FREQUENCY), 2j * np.pi * FREQUENCY
OTHER = receptance(FREQUENCY, ((700, 0.03, 3e7),))
COHERENCE = np.linspace(0.5, 1, len(H))
INCH, POUND, G = 0.0254, 4.4482216152605, 9.80665
UNITS = {
    "m/N": H,
    "µm/N": H * 1e6,
    "in/lbf": H / INCH * POUND,
    "(mm/s)/N": H * S * 1e3,
    "m/s2/N": H * S**2,
    "(m/s²)/N": H * S**2,
    "g/N": H * S**2 / G,
    "g/lbf": H * S**2 / G * POUND,
    "N/m": 1 / H,
    "N/um": 1e-6 / H,
}
AXES = {
    "Frequency (Hz)": FREQUENCY,
    "f [kHz]": FREQUENCY / 1e3,
    "freq_Hz": FREQUENCY,
    "f (1/s)": FREQUENCY,
    "omega (1/s)": S.imag,
    "ω [s^-1]": S.imag,
    "2*pi*f (1/s)": S.imag,
    "omega/2pi (1/s)": FREQUENCY,
    "Frequency (CPM)": FREQUENCY * 60,
    "w (rad/s)": S.imag,
    "Angular frequency (1/s)": S.imag,
    "Kreisfrequenz in 1/s": S.imag,
}
SCALED = {
    "{name} ({unit})": 1,
    "{name} [{unit}]": 1,
    "{name} x 1e-6 ({unit})": 1e-6,
    "{name} ×10^-3 [{unit}]": 1e-3,
    "{name} (10⁻⁶ {unit})": 1e-6,
    "{name} [x10^-9 {unit}]": 1e-9,
    "{name} (1E+03 {unit})": 1e3,
    "{name} (x1000 {unit})": 1e3,
    "{name} / 1e-7 ({unit})": 1e-7,
    "{name} ({unit}) * 10^(-6)": 1e-6,
    "{name} ({unit} x 1e-6)": 1e-6,
    "{name} X 1E 6 ({unit})": 1e-6,
    "10^9 * {name} ({unit})": 1e-9,
    "{name} x 1e9 ({unit})": 1e-9,  # the quantity was multiplied, as only that gives a possible stiffness
}
DECIBELS = {
    "{name} dB ({unit})": 1,
    "{name} (dB re 1 {unit})": 1,
    "{name} [dB ref. 1e-6 {unit}]": 1e-6,
    "{name} [dB/20e-6 {unit}]": 2e-5,
    "{name} (dB, re 10^-3 {unit})": 1e-3,
    "{name} dB re 0.5 {unit}": 0.5,
    "{name} ({unit}) [dB]": 1,
    "{name} dB re 1e-6 ({unit})": 1e-6,
    "{name} ({unit}) in dB": 1,
    "{name} [dB/1.00u {unit}]": 1e-6,
    "{name} (0 dB = 1e-3 {unit})": 1e-3,
}


@pytest.fixture
def save(tmp_path):
    def save(columns, separator=",", above=""):
        columns = list(columns.items()) if isinstance(columns, dict) else columns
        cells = [[f'"{name}"', *(f"{value:.12g}" for value in values)] for name, values in columns]
        lines = [[column[i] if i < len(column) else "" for column in cells] for i in range(max(map(len, cells)))]
        heading, *body = (separator.join(line) + "\n" for line in lines)
        text = "".join(body).replace(".", ",") if separator == ";" else "".join(body)
        (tmp_path / "frf.csv").write_text(above + heading + text, "utf-8")
        return tmp_path / "frf.csv"

    return save


def assert_holds(path, expected=H, frequency=FREQUENCY, **options):
    record = read_record(path, "frf", **options)
    np.testing.assert_allclose(record.receptance()[0], frequency, rtol=1e-9, err_msg=path.read_text("latin1")[:300])
    np.testing.assert_allclose(record.receptance()[1], expected, rtol=1e-7, err_msg=path.read_text("latin1")[:300])
    return record


def random_columns(rng, channel):
    def pick(choices):
        return list(choices.items())[rng.integers(len(choices))]

    (unit, values), (form, factor) = pick(UNITS), pick(SCALED)
    named = rng.choice([f"{channel} {{}}", f"{{}} {channel}", f"{channel}_{{}}"]).format
    if (layout := rng.integers(3)) == 0:
        real, imaginary = pick({"Real": "Imag", "re": "im", "Real part": "Imaginary part", "Realteil": "Imaginärteil"})
        return {
            form.format(name=named(real), unit=unit): values.real / factor,
            form.format(name=named(imaginary), unit=unit): values.imag / factor,
        }
    name = named(rng.choice(["Magnitude", "Ampl", "abs"]))
    magnitude = {form.format(name=name, unit=unit): abs(values) / factor}
    if layout == 2:
        form, reference = pick(DECIBELS)
        magnitude = {form.format(name=name, unit=unit): 20 * np.log10(abs(values) / reference)}
    angle = np.angle(values)
    phase, degrees = pick(
        {
            "(deg)": np.degrees(angle),
            "[°]": np.degrees(angle) % 360,
            "[Grad]": np.degrees(angle),
            "(rad)": np.unwrap(angle),
        }
    )
    return magnitude | {f"{named('phase')} {phase}": degrees}


def test_an_frf_comes_back_from_any_units_and_layout(save):
    rng = np.random.default_rng(0)
    beside = {
        "Hammer amplitude (N)": 50 - FREQUENCY / 100,
        "H2 magnitude (g/N)": abs(OTHER),
        "Force PSD (N^2/Hz)": FREQUENCY**-0.5,
        "Coherence": COHERENCE,
    }
    for _ in range(150):
        columns = random_columns(rng, rng.choice(["H1", "FRF", "tip"]))
        columns |= {name: values for name, values in beside.items() if rng.random() < 0.4}
        axis = rng.choice(list(AXES))
        shuffled = [(name, columns[name]) for name in rng.permutation(list(columns))]
        record = assert_holds(save([(axis, AXES[axis]), *shuffled], rng.choice([",", ";", "\t"])))
        if "Coherence" in columns:
            np.testing.assert_allclose(record.receptance_coherence(), COHERENCE)


@pytest.mark.parametrize(
    ("x", "y", "above"),
    [
        ("f_x (Hz),Re_x (m/N),Im_x (m/N),coh_x", "f_y (Hz),Re_y (m/N),Im_y (m/N),coh_y", ""),
        ("fx (Hz),ReHxx (m/N),ImHxx (m/N),CohX", "fy (Hz),ReHyy (m/N),ImHyy (m/N),CohY", ""),
        ("Freq X (Hz),Real (m/N),Imag (m/N),Coherence", "Freq Y (Hz),Real (m/N),Imag (m/N),Coherence", ""),
        ("Hz,Re(Hxx) [m/N],Im(Hxx) [m/N],γ²", "Hz,Re(Hyy) [m/N],Im(Hyy) [m/N],γ²", ""),
        ("f (Hz),re (m/N),im (m/N),coh", "f (Hz),re (m/N),im (m/N),coh", "X direction,,,,Y direction\n"),
    ],
)
def test_frfs_side_by_side_have_their_own_frequencies(save, x, y, above):
    lines = np.arange(305.0, 900, 7)
    other = receptance(lines, ((700, 0.03, 3e7),))
    values = [FREQUENCY, H.real, H.imag, COHERENCE, lines, other.real, other.imag, lines / 1000]
    path = save(list(zip(f"{x},{y}".split(","), values, strict=True)), above=above)
    np.testing.assert_allclose(assert_holds(path, record="x").coherence, COHERENCE)
    np.testing.assert_allclose(assert_holds(path, other, lines, record="y").coherence, lines / 1000)
    with pytest.raises(InputError, match=r"several records fit.*--record"):
        read_record(path, "frf")


def test_an_axis_may_follow_its_columns_or_stand_with_the_others(save):
    x, y = (
        list(zip(("re", "im", "f (Hz)"), (h.real, h.imag, f), strict=True))
        for h, f in ((H, FREQUENCY), (OTHER, 2 * FREQUENCY))
    )
    assert_holds(save([*x, *y]), OTHER, 2 * FREQUENCY, record=2, unit="m/N")
    x, y = (
        [(name.replace(" ", f"{n} ") if " " in name else f"{name}{n}", v) for name, v in c] for n, c in ((1, x), (2, y))
    )
    assert_holds(save([x[2], y[2], *x[:2], *y[:2]]), record=1, unit="m/N")
    assert 'not "f2 (Hz)"' in assert_holds(save([x[2], y[2], *x[:2]]), unit="m/N").notes[0]


def test_gaps_at_zero_hertz_and_in_other_columns_spare_the_frf(save):
    void = {"f (Hz)": np.r_[0, FREQUENCY], "mag (dB re 1 m/N)": np.r_[-np.inf, 20 * np.log10(abs(H))]}
    assert "0 Hz has no value" in assert_holds(save(void | {"phase (deg)": np.r_[np.nan, PHASE]})).origin[1]
    gap = {"f (Hz)": FREQUENCY, "re (m/N)": H.real, "im": H.imag, "coh": np.where(FREQUENCY == 50, np.nan, 1)}
    assert assert_holds(save(gap)).notes == ('"coh" is left out, as row 6 holds no number',)


def test_a_unit_in_the_header_counts(save):
    path = save(
        {"f (Hz)": FREQUENCY, "mag": 20 * np.log10(abs(H) * 1e9), "phase (deg)": PHASE}, above="Unit: dB re 1 nm/N\n"
    )
    assert_holds(path)
    path = save({"f (Hz)": FREQUENCY, "re (m/N)": H.real, "im": H.imag}, above="# scale factor = 1e-6\n")
    assert "factor of 1e-6 is not applied" in assert_holds(path).notes[0]


def test_parts_are_paired_by_channel_and_not_by_order(save):
    parts = {"Hxy re": OTHER.real, "Hyy re": H.real, "Hyy im": H.imag, "Hxy im": OTHER.imag}
    path = save({"f (Hz)": FREQUENCY, **parts})
    assert_holds(path, record="y", unit="m/N")
    cross = assert_holds(path, OTHER, record="xy", unit="m/N")
    assert (cross.response, cross.reference) == ("x", "y")


PHASE = np.angle(H, deg=True)


@pytest.mark.parametrize(
    "columns",
    [
        [("Amplitude (N)", FREQUENCY), ("Amplitude (m/N)", abs(H)), ("Phase (deg)", PHASE)],
        [("Amp (N)", FREQUENCY), ("Phase (deg)", 0 * PHASE), ("Amp (m/N)", abs(H)), ("Phase (deg)", PHASE)],
        [("Hammer amp (N)", S.imag), ("Hammer phase (deg)", -PHASE), ("FRF (m/N)", abs(H)), ("φ (deg)", PHASE)],
        [("Force re (N)", S.imag), ("Force im (N)", S.imag), ("re (m/N)", H.real), ("im (m/N)", H.imag)],
        [("Magnitude (dB)", PHASE), ("Magnitude (m/N)", abs(H)), ("Phase (deg)", PHASE)],
        [("re (m/N)", H.real), ("im (m/N)", H.imag), ("|H| (m/N)", abs(H)), ("∠H (deg)", PHASE)],
        [("Accel amp (g)", S.imag), ("Accel phase (deg)", -PHASE), ("Amp (m/N)", abs(H)), ("Phase (deg)", PHASE)],
        [("Xreal (m/N)", H.real), ("Ximag (m/N)", H.imag)],
        [("Compliance (m/N)", abs(H)), ("Phase lag (deg)", -PHASE)],
        [("Real (1e-6 m/N)", H.real * 1e6), ("-Imag", -H.imag * 1e6)],
    ],
)
def test_every_word_of_a_heading_counts(save, columns):
    assert_holds(save([("f (Hz)", FREQUENCY), *columns]))


def test_scales_and_decibels_in_a_row_of_units(tmp_path):
    path = tmp_path / "frf.csv"
    path.write_text("f,re,im\nHz,1e-6 m/N,[x10^-6 m/N]\n" + rows(FREQUENCY, H.real * 1e6, H.imag * 1e6))
    assert_holds(path)
    path.write_text("f,mag,phase\nHz,dB re 1 um/N,deg\n" + rows(FREQUENCY, 20 * np.log10(abs(H) * 1e6), PHASE))
    assert_holds(path)


@pytest.mark.parametrize(
    ("columns", "asked", "options"),
    [
        ({"Mag (dB)": 20 * np.log10(abs(H)), "Phase (deg)": PHASE}, "no unit.*--unit", {"unit": "m/N"}),
        ({"Mag (dB)": 20 * np.log10(abs(H) * 1e9), "Phase (deg)": PHASE}, "--unit", {"unit": "dB re 1e-9 m/N"}),
        ({"Mag (m/N)": 20 * np.log10(abs(H)), "Phase (deg)": PHASE}, "dB re 1 m/N", {"unit": "dB re 1 m/N"}),
        (
            {"log mag (m/N)": 20 * np.log10(abs(H)), "Phase (deg)": PHASE},
            "scale open.*--column",
            {"columns": {"2": "magnitude (dB re 1 m/N)"}},
        ),
        (
            {"H2 mag (m/N)": abs(OTHER), "H1 mag (m/N)": abs(H), "Phase (deg)": PHASE},
            r'"H2 mag \(m/N\)" or "H1 mag \(m/N\)".*--column',
            {"columns": {"4": "H1 phase"}},
        ),
        ({"H2 mag (m/N)": abs(H), "H1 phase (deg)": PHASE}, "not clear", {"columns": {"2": "H1 magnitude"}}),
        (
            {"re/1000 (m/N)": H.real * 1e3, "im/1000 (m/N)": H.imag * 1e3},
            "scale open",
            {"columns": {"2": "re (1e-3 m/N)", "3": "im (1e-3 m/N)"}},
        ),
        ({"Re(H)": H.real * 1e6, "Im(H)": H.imag * 1e6}, "no unit", {"unit": "1e-6 m/N"}),
        ({"re (rad/N)": H.real, "im": H.imag}, "rotational", {"unit": "m/N"}),
    ],
)
def test_what_is_open_is_asked_for_with_an_option_that_settles_it(save, columns, asked, options):
    path = save({"f (Hz)": FREQUENCY, **columns})
    with pytest.raises(InputError, match=asked):
        assert_holds(path)
    assert_holds(path, **options)


@pytest.mark.parametrize("heading", ["re x 10E-6 (m/N)", "re E-6 (m/N)", "re x 1,000,000 (m/N)", "re x 2 (m/N)"])
def test_a_scale_that_is_not_understood_is_not_dropped(save, heading):
    with pytest.raises(InputError, match="leaves its scale open"):
        read_measurement(save({"f (Hz)": FREQUENCY, heading: H.real, heading.replace("re", "im"): H.imag}))


def test_a_hammers_phase_is_not_the_frfs(save):
    with pytest.raises(InputError, match="holds no FRF"):
        assert_holds(save({"f (Hz)": FREQUENCY, "Ampl (m/N)": abs(H), "Hammer phase (deg)": PHASE}))


@pytest.mark.parametrize(("unit", "meant", "phase"), [("rad", "deg", PHASE), ("deg", "rad", np.angle(H))])
def test_a_phase_in_the_wrong_unit_is_doubted(save, unit, meant, phase):
    with pytest.warns(ChatterWarning, match=f'try --unit "phase .{unit}.={meant}"'):
        read_record(save({"f (Hz)": FREQUENCY, "mag (m/N)": abs(H), f"phase ({unit})": phase}), "frf")


def test_both_readings_of_a_scale_are_named(save):
    path = save({"f (Hz)": FREQUENCY, "re x 1e-6 (m/N)": H.real * 1e6, "im x 1e-6 (m/N)": H.imag * 1e6})
    assert 'multiples of 1e-06 m/N, not of 1e+06 m/N. Settle it with --unit "1e-06 m/N"' in assert_holds(path).notes[0]
    assert assert_holds(path, unit="1e-06 m/N").notes == assert_holds(path, unit="um/N").notes == ()
    assert_holds(path, unit="m/N")
    assert_holds(path, H * 1e12, unit="1e6 m/N")
    with pytest.warns(ChatterWarning, match=r"multiples of 0.001 m, not of 1000 m"):
        assert read_table(save({"n": [1, 2], "depth x 1e-3 (m)": [1, 2]})).column("depth").to("mm").tolist() == [1, 2]


def test_a_long_table_keeps_its_scale(save):
    values = np.arange(1500.0)
    record = read_record(save({"t (10^-3 s)": values, "Fx (1e3 N)": values}), "time")
    assert (record.sampling(), record.values[-1]) == (pytest.approx((0, 1000)), 1499e3)


@pytest.mark.parametrize("heading", ["x10", "Fx 100 (N)", "run 1e", "test 10-12", "point E-4 (N)", "H1 x (m/N)"])
def test_names_with_digits_hold_no_scale(save, heading):
    assert read_table(save({"n": [1, 2], heading: [3, 4]})).columns[1].values.tolist() == [3, 4]


def test_a_force_called_f_is_no_frequency(save):
    path = save({"F": np.r_[0, 1, 2, 1, np.zeros(36)], "a": np.sin(np.arange(40))})
    assert [(record.name, record.kind) for record in read_measurement(path, sample_rate=1e3)] == [
        ("F", "time"),
        ("a", "time"),
    ]


def test_matlab_vectors(tmp_path):
    path = tmp_path / "frf.mat"
    savemat(path, {"fx_Hz": FREQUENCY, "fy_Hz": FREQUENCY + 5, "Hy": OTHER, "Hx": H})
    assert_holds(path, record="x", unit="m/N")
    assert_holds(path, OTHER, FREQUENCY + 5, record="y", unit="m/N")
    savemat(path, {"data": np.c_[FREQUENCY, H]})
    assert_holds(path, columns={"1": "frequency (Hz)"}, unit="m/N")
    savemat(path, {"f_Hz": FREQUENCY, "H": np.array([[OTHER, OTHER], [H, OTHER]])})
    assert_holds(path, record="H:2,1", unit="m/N")
    savemat(path, {"tap": {"re": H.real, "im": H.imag}})
    with pytest.raises(InputError, match="give both --first-frequency and --frequency-step"):
        assert_holds(path, frequency_step=10, unit="m/N")
    assert_holds(path, first_frequency="0.01 kHz", frequency_step=10, unit="m/N")


@pytest.mark.parametrize(
    "columns",
    [
        {"Duration (s)": [30, 12, 45, 20], "Fc (N)": [1, 2, 3, 4]},
        {"feed (mm/rev)": [0.1, 0.2, 0.3, 0.4], "time (s)": [10, 20, 30, 40], "Fc (N)": [1, 2, 3, 4]},
        {"cutting time (min)": [1, 2, 4, 8], "VB (mm)": [0.1, 0.2, 0.3, 0.4]},
        {"rpm": [900, 1000, 1100, 1200], "frequency (Hz)": [610, 612, 615, 620]},
        {"w": [1, 2, 3, 4], "Fc (N)": [1, 2, 3, 4]},
    ],
)
def test_a_table_of_tests_is_no_signal(save, columns):
    assert [type(record) for record in read_measurement(save(columns))] == [Table]


@pytest.mark.parametrize(
    "text", ["rpm;tool\n3.000;1.10\n4.500;1.2", "n;a\n900;1.10\n3.000;2", "rpm\ta\n3.000\t0.5", "rpm;a\n3,000;0,5"]
)
def test_another_columns_decimals_do_not_make_3000_into_3(tmp_path, text):
    (tmp_path / "cuts.csv").write_text(text)
    with pytest.raises(InputError, match=r"decimals or thousands.*--decimal"):
        read_table(tmp_path / "cuts.csv").columns[0].to(None)
    assert 3000 in read_table(tmp_path / "cuts.csv", decimal="." if "3," in text else ",").columns[0].to(None)
