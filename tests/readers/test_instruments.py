"""Files as particular instruments write them. The samples' FRF is one mode of 600 Hz, 0.03 and 7e6 N/m."""

import io
import json
import struct
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from jaxchatter import ChatterWarning, InputError
from jaxchatter.cli import main
from jaxchatter.readers import read_measurement, read_record
from tests.readers import files
from tests.readers.files import FREQUENCY, SIGNAL, receptance

pytestmark = pytest.mark.filterwarnings("ignore::jaxchatter.ChatterWarning")
SAMPLES = Path(__file__).parent / "samples"
H, COHERENCE = receptance(FREQUENCY), np.linspace(0.5, 1, len(FREQUENCY))
LINES = ["--first-frequency", "400Hz", "--frequency-step", "5Hz", "--unit", "m/N", "--record", "x"]


def run(command, name, *options):
    return CliRunner().invoke(main, [command, str(SAMPLES / name), "--json", *options])


@pytest.mark.parametrize(
    "name",
    [
        *("decibels.csv", "omega.csv", "scaled_heading.csv", "extra_magnitude.csv", "hammer_column.csv"),
        *("pulse.txt", "cutpro.frf", "wrong_precision.uff", "complex_vectors.mat"),
    ],
)
def test_the_mode_is_read_and_fitted(name):
    bare = name.endswith(".mat")
    options = {"first_frequency": 400, "frequency_step": 5, "unit": "m/N", "record": "FRFX"} if bare else {}
    frequency, values = read_record(SAMPLES / name, "frf", **options).receptance()
    np.testing.assert_allclose(frequency, np.arange(400, 800, 5), rtol=1e-5)
    np.testing.assert_allclose(values, receptance(np.arange(400, 800, 5), ((600, 0.03, 7e6),)), rtol=1e-4)
    (mode,) = json.loads(run("modes", name, *LINES * bare).stdout)["modes"]
    assert [mode[key] for key in ("frequency", "damping_ratio", "stiffness")] == pytest.approx([600, 0.03, 7e6], 1e-3)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("feed_named_f.csv", [("table", 4)]),
        ("cutpro.frf", [("frf", 80)]),
        ("complex_vectors.mat", [("frf", 80)] * 2),
        ("window.csv", [("time", 301)] * 2),
    ],
)
def test_inspect(name, expected):
    assert [
        (record["kind"], record["points"]) for record in json.loads(run("inspect", name).stdout)["records"]
    ] == expected


def test_inspect_says_how_each_column_was_understood():
    printed = CliRunner().invoke(main, ["inspect", str(SAMPLES / "hammer_column.csv")]).stdout
    assert '"FRF Ampl (m/s2/N)" is the magnitude' in printed
    assert '"Hammer Ampl (N)" is the spectrum' in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["rotation.uff"], "is rotational"), (["complex_vectors.mat", "--record", "FRFX"], "give --first-frequency")],
)
def test_modes_refuses(arguments, cause):
    result = run("modes", *arguments)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_universal_files_units_and_precision(save):
    assert abs(read_record(SAMPLES / "units_last.uff", "frf").receptance()[1]).max() == pytest.approx(8.333e-7, 1e-3)
    with pytest.warns(ChatterWarning, match="declares single precision"):
        read_record(SAMPLES / "wrong_precision.uff", "frf")
    doubles = (H.view(float) * 1e3).astype("<f8")
    singles = files.uff_frf(binary=True).replace(doubles.tobytes(), doubles.astype("<f4").tobytes())
    with pytest.warns(ChatterWarning, match="declares double precision"):
        np.testing.assert_allclose(read_record(save(singles), "frf").receptance()[1], H, rtol=1e-6)


def test_universal_files_directions_and_coherence(save):
    content = b"".join(
        files.uff_function(code, values, sides, units)
        for code, values, sides, units in [
            (4, H, (1, 1), "m N"),
            (4, 2 * H, (2, -2), "m N"),
            (4, 3 * H, (1, 5), "m N"),
            (6, COHERENCE, (2, -2), "NONE NONE"),
            (6, COHERENCE / 2, (1, 1), "NONE NONE"),
        ]
    )
    y = read_record(save(content), "frf", "y")
    assert (y.response, y.reference) == ("y", "-y")
    np.testing.assert_allclose([y.values, y.coherence], [2 * H, COHERENCE])
    with pytest.raises(InputError, match="rotational"):
        read_record(save(content), "frf", 3, unit="m/N").receptance()


@pytest.mark.parametrize(("name", "rates"), [("milliseconds.lvm", [1e4]), ("two_rates.lvm", [1e4, 2500])])
def test_each_labview_channel_has_its_own_rate(name, rates):
    assert [record.sampling()[1] for record in read_measurement(SAMPLES / name)] == pytest.approx(rates)


def test_a_part_of_a_dynoware_record(save):
    with pytest.warns(ChatterWarning, match="301 of the record's 50,001"):
        record = read_record(SAMPLES / "window.csv", "time", "x")
    assert (record.axis[0], record.axis[-1], record.name) == (8, 8.3, "Fx")
    text = files.dynoware_signal().replace("channel:,40", "channel:,5000")
    with pytest.raises(InputError, match=r"truncated.*only a part"):
        read_measurement(save(text))
    assert len(read_measurement(save(text + "".join(f"{i / 1000},1,2\n" for i in range(40, 101))))[0].values) == 101


def test_dynoware_with_commas_for_both_decimals_and_cells(save):
    header = files.dynoware_signal().partition("s,N,N\n")[0] + "s,N,N\n"
    text = header + "".join(f"{i / 1000:.6f},{x:g},{-x + 0:g}\n" for i, x in enumerate(SIGNAL)).replace(".", ",")
    np.testing.assert_allclose([record.values for record in read_measurement(save(text))], [SIGNAL, -SIGNAL])
    with pytest.raises(InputError, match=r"row 54.*several ways"):
        read_measurement(save(text + "0,040000,1,2,3\n"))


def pulse(name, unit, axis, values, axis_unit="Hz"):
    is_complex = np.iscomplexobj(values)
    said = {"Header Size": 79, "Pulse Version": 80, "Decimal Symbol": ",", "Time Format": "HH:mm:ss:mmm"}
    said |= {"Data Type": "Complex" if is_complex else "Real", "X-Axis size": len(axis), "X-Axis unit": axis_unit}
    said |= {"AmplitudeUnit": unit, "FunctionName": name, "Date": " \t18-08-2025"}
    columns = (axis, values.real, values.imag)[: 2 + is_complex]
    body = "".join(f"{i}\t {row}\n" for i, row in enumerate(files.rows(*columns, separator="\t ").splitlines(), 1))
    header = "".join(f"{key}:\t{value}\t \n" for key, value in said.items())
    return header + "\t \t \n" + body.replace(".", ",") + "TagsBegin:\t \t \nOverLoad:\t \tFalse\nTagsEnd:\t \t \n\n"


def tdms(*channels, segments=1):
    stream = io.BytesIO()
    with TdmsWriter(stream) as writer:
        for part in range(segments):
            writer.write_segment(
                [
                    ChannelObject("tap", name, np.array_split(values, segments)[part], said)
                    for name, values, said in channels
                ]
            )
    return stream.getvalue()


def test_pulse_with_several_functions(save):
    accelerance = H * -((2 * np.pi * FREQUENCY) ** 2)
    text = pulse("Frequency Response H1(Response,Force) - Input", "(m/s²)/N", FREQUENCY, accelerance)
    text += pulse("Coherence(Response,Force) - Input", "", FREQUENCY, COHERENCE)
    text += pulse("Fourier Spectrum(Force) - Input", "N", FREQUENCY, H)
    record = read_record(save(text.replace("\n", "\r\n").encode("cp1252")), "frf")
    np.testing.assert_allclose([record.receptance()[1], record.coherence], [H, COHERENCE], rtol=1e-8)
    with pytest.warns(ChatterWarning, match="overloaded"):
        read_record(save(text.replace("False", "True")), "frf")


def test_tdms_frf(save):
    lines = {"wf_increment": 10.0, "wf_start_offset": 10.0, "wf_xunit_string": "Hz"}
    parts = [
        ("Magnitude", 20 * np.log10(abs(H)), "dB re 1 m/N"),
        ("Phase", np.angle(H), "rad"),
        ("Coherence", COHERENCE, ""),
    ]
    record = read_record(save(tdms(*((name, v, lines | {"unit_string": unit}) for name, v, unit in parts))), "frf")
    np.testing.assert_allclose([*record.receptance(), record.coherence], [FREQUENCY, H, COHERENCE])


def hits():
    time, stream = np.arange(40) / 1000, io.BytesIO()
    savemat(stream, {"fs": 1000, "hammer_N": SIGNAL, "response_g": -SIGNAL})
    channels = [("hammer", SIGNAL, "Newtons"), ("response", -SIGNAL, "g")]
    lvm = files.lvm_signal().partition("X_Value")[0].replace("\t40\t", "\t40\t40").replace("Newtons\t", "Newtons\tg")
    return {
        "tdms": tdms(*((n, v, {"wf_increment": 1e-3, "unit_string": unit}) for n, v, unit in channels), segments=3),
        "tdms with times": tdms(("Time (ms)", time * 1e3, {}), *((n, v, {"unit_string": u}) for n, v, u in channels)),
        "pulse": pulse("hammer", "N", time, SIGNAL, "s") + pulse("response", "g", time, -SIGNAL, "s"),
        "mat": stream.getvalue(),
        "lvm": lvm + "X_Value\thammer\tresponse\n" + files.rows(time, SIGNAL, -SIGNAL, separator="\t"),
        "uff": b"".join(
            files.uff_function(1, values, (1, 0), f"{unit} NONE", name)
            for name, values, unit in [("hammer", SIGNAL, "N"), ("response", -SIGNAL, "g")]
        ),
        "two times": "t (s),hammer (N),t (ms),response (g)\n" + files.rows(time, SIGNAL, time * 1e3, -SIGNAL),
    }


@pytest.mark.parametrize("name", hits())
def test_hammer_and_response_in_every_format(save, name):
    hammer, response = read_measurement(save(hits()[name]))
    assert (hammer.name, hammer.units, hammer.quantity) == ("hammer", "N", "force")
    assert (response.name, response.units, response.quantity) == ("response", "g", "acceleration")
    assert hammer.sampling() == response.sampling() == pytest.approx((0, 1000))
    np.testing.assert_allclose([hammer.values, response.values], [SIGNAL, -SIGNAL])
    assert [record.units for record in read_measurement(save(hits()[name]), unit="m/s^2")] == ["N", "m/s^2"]


def test_volts_become_newtons_through_a_sensitivity(save):
    for text in (files.lvm_signal().replace("Newtons", "Volts"), files.dynoware_signal().replace("s,N,N", "s,V,V")):
        record = read_record(save(text), "time", "Fx", units={"Fx": "2.5 mV/N"})
        assert record.quantity == "force"
        np.testing.assert_allclose(record.values, SIGNAL * 400)
    with pytest.raises(InputError, match='"400 N" if they are volts'):
        read_measurement(save(files.lvm_signal().replace("Newtons", "")), units={"1": "2.5 mV/N"})
    with pytest.raises(InputError, match='no column or record "Fxx"'):
        read_measurement(save(files.lvm_signal()), units={"Fxx": "N"})


COUNTED = {
    "tdms": tdms(("hammer", SIGNAL, {"wf_increment": 1e-3})),
    "pulse": pulse("H1", "m/N", FREQUENCY, H).encode(),
    **{name: (SAMPLES / name).read_bytes() for name in ("pulse.txt", "wrong_precision.uff", "complex_vectors.mat")},
}


@pytest.mark.parametrize("name", COUNTED)
def test_a_truncated_file_is_refused(save, name):
    data = COUNTED[name]
    for length in [*np.linspace(0.06 * len(data), 0.9 * len(data), 30, dtype=int), len(data) - 15]:
        with pytest.raises(InputError, match="truncated"):
            read_measurement(save(data[:length]))


def test_a_cutpro_file_that_ends_within_a_row_is_refused(save):
    data = (SAMPLES / "cutpro.frf").read_bytes()
    for length in range(len(data) - 40, len(data) - 1):
        with pytest.raises(InputError, match="truncated"):
            read_measurement(save(data[:length]))


@pytest.mark.parametrize("name", [*COUNTED, "cutpro.frf", "decibels.csv", "scaled_heading.csv", "two_rates.lvm"])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(save, name):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(30):
        data = np.frombuffer(COUNTED.get(name) or (SAMPLES / name).read_bytes(), np.uint8).copy()
        data[rng.integers(0, 400, 3)] = rng.integers(0, 128, 3)
        try:
            read_measurement(save(data.tobytes()))
        except InputError:
            refused += 1
    assert refused


def test_oversized_files_are_refused(save):
    with pytest.raises(InputError, match="limit of 1000 functions"):
        read_measurement(save("Header Size:\t79\nPulse Version:\t80\n" * 1001))
    with pytest.raises(InputError, match="limit of 200,000 segments"):
        read_measurement(save((b"TDSm" + struct.pack("<IIQQ", 0, 4713, 0, 0)) * 200_001))
    with pytest.raises(InputError, match="limit of 50,000,000 samples"):
        read_measurement(save(tdms(("sound", np.zeros(50_000_001, np.int8), {}))))
    for start in (*COUNTED.values(), (SAMPLES / "cutpro.frf").read_bytes()):
        with (path := save(start)).open("r+b") as file:
            file.truncate(10**9)
        with pytest.raises(InputError, match="limit of 200 MB"):
            read_measurement(path)
