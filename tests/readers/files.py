"""Small measurement files, written as the instruments write them."""

from pathlib import Path

import numpy as np
import pytest

_DATA = Path(__file__).parents[3] / "shared" / "data"
FREQUENCY = np.arange(10.0, 1010, 10)


def real_file(name):
    if not (_DATA / name).exists():
        pytest.skip("other people's measurement files are not part of the project")
    return _DATA / name


def receptance(frequency, modes=((500, 0.05, 1e7),)):
    return sum(1 / (k * (1 - (frequency / fn) ** 2 + 2j * zeta * frequency / fn)) for fn, zeta, k in modes)


def rows(*columns, separator=","):
    return "".join(separator.join(f"{value:.9e}" for value in row) + "\n" for row in zip(*columns, strict=True))


def csv_frf():
    values = receptance(FREQUENCY)
    return "frequency (Hz),real (m/N),imaginary (m/N)\n" + rows(FREQUENCY, values.real, values.imag)


SAVED_AGAIN = pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "cp1252"),
        (str.upper, "utf-8-sig"),
        (str.lower, "utf-16"),
        (lambda text: text.translate(str.maketrans("\t,", ",\t")), "utf-8"),
        (lambda text: text.translate(str.maketrans("\t,.", ";;,")).replace("Units:\n", "Units:;;\n"), "cp1252"),
    ],
    ids=["as it is", "upper case", "lower case", "tabs and commas swapped", "decimal commas"],
)


def saved(path, folder, change, encoding):
    """A copy of a text file, saved again in one of the ways of `SAVED_AGAIN`."""
    (folder / path.name).write_text(change(path.read_text("cp1252")), encoding)
    return folder / path.name


def lms_frf():
    values = receptance(FREQUENCY) * -((2 * np.pi * FREQUENCY) ** 2) / 9.80665
    notes = {
        "Resolution": "10 Hz",
        "Sample frequency": "2560 Hz",
        "X axis quantity": "Frequency",
        "X axis unit": "Hz",
        "Number of lines": "100",
        "Value type": "Complex",
        "Y axis unit": "g/N",
        "Cylinder offset": "0 °",
        "Driving point": "1",
        "Function class": "FRF",
    }
    header = "".join(f"{key}\t{value}\t\t\n" for key, value in notes.items())
    return header + rows(FREQUENCY, values.real, values.imag, separator="\t")


def uff_frf(binary=False, unit="mm"):
    values = receptance(FREQUENCY).view(float) * 1e3
    axes = [(18, "Hz"), (8, unit), (13, "N"), (0, "NONE")]
    lines = ["Tool tip", *["NONE"] * 4, f"{4:5}{0:10}{0:5}{0:10}" + f" {'tool':10}{1:10}{2:4}" * 2]
    lines.append(f"{6:10}{len(FREQUENCY):10}{1:10}{10:13.5E}{10:13.5E}{0:13.5E}")
    lines += [f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {name:20}" for code, name in axes]
    opening = f"{58:6}b{1:6}{2:6}{11:12}{values.nbytes:12}" if binary else f"{58:6}"
    text = "".join("".join(f"{value:20.12E}" for value in row) + "\n" for row in values.reshape(-1, 4))
    header = "\n".join(["    -1", opening, *lines, ""]).encode()
    return header + (values.astype("<f8").tobytes() if binary else text.encode()) + b"    -1\n"


def uff_function(code, values, directions, units, name="NONE"):
    """A signal at 1 kHz for code 1, and otherwise a function of FREQUENCY."""
    first, step, axis = (0, 1e-3, "s") if code == 1 else (10, 10, "Hz")
    points = "".join(f" {'tool':10}{1:10}{direction:4}" for direction in directions)
    lines = ["    -1", f"{58:6}", name, *["NONE"] * 4, f"{code:5}{0:10}{0:5}{0:10}{points}"]
    lines.append(f"{6 if np.iscomplexobj(values) else 4:10}{len(values):10}{1:10}{first:13.5E}{step:13.5E}{0:13.5E}")
    lines += [f"{0:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}" for unit in (axis, *units.split(), "NONE")]
    lines += ["".join(f"{value:20.12E}" for value in row) for row in values.view(float).reshape(-1, 4)]
    return "\n".join([*lines, "    -1\n"]).encode()


SIGNAL = np.round(np.sin(np.arange(40)), 6)


def lvm_signal():
    header = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
        "Multi_Headings\tYes\nX_Columns\tOne\n***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t40\t\n"
        "Y_Unit_Label\tNewtons\t\nX_Dimension\tTime\t\nX0\t0\t\nDelta_X\t0.001\t\n***End_of_Header***\t\t\n"
        "X_Value\tFx\tComment\n"
    )
    return header + "".join(f"{i / 1000:.6f}\t{value:.6f}\n" for i, value in enumerate(SIGNAL))


def dynoware_signal():
    header = (
        "DynoWare,Version 2.6.5.16\nPath:,C:\\Kistler\\Data\\\nFilename:,slot.dwd\nDate:,Monday 3 June 2019\n"
        "Time:,10:15:02\nSampling rate [Hz]:,1000\nMeasuring time [s]:,0.04\nDelay time [s]:,0\nCycles:,1\n"
        "Samples per channel:,40\nTrigger:,Manual\nTime,Fx,Fy\ns,N,N\n"
    )
    return header + "".join(f"{i / 1000:g},{value:g},{-value:g}\n" for i, value in enumerate(SIGNAL))
