import numpy as np
import openpyxl
import pytest

from jaxchatter import ChatterWarning, InputError
from jaxchatter.readers import read_table
from jaxchatter.readers.tables._headers import split_header
from jaxchatter.readers.tables._match import find_labels, match_columns, nearest_parameter, read_labels

PARAMETERS = {"spindle.speed": "rpm", "cut.width": "m", "wear.length": "m", "bar.damping_ratio": "1"}
CLEAN = "speed (rpm),width (mm),wear (µm),result\n600,0.508,0,stable\n1500,1.016,50,chatter\n2000,2,150,stable\n"
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "cuts.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "cuts.csv", **options)


def assert_is_clean(table, labels=None):
    values = match_columns(table, PARAMETERS).values
    assert {path: column.tolist() for path, column in values.items()} == {
        "spindle.speed": [600, 1500, 2000],
        "cut.width": [0.000508, 0.001016, 0.002],
        "wear.length": [0, 5e-5, 1.5e-4],
    }
    assert read_labels(find_labels(table), labels).tolist() == [True, False, True]


SAVED_AGAIN = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned with decimal commas": GERMAN.replace(";", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1500", "1.500").replace("2000", "2.000"),
    "thousands commas": CLEAN.replace("1500", '"1,500"'),
    "quoted decimal commas": CLEAN.replace("0.508", '"0,508"').replace("1.016", '"1,016"'),
    "capitals": CLEAN.upper(),
    "titles": "Trial 7; lathe 2,,,\nOperator,12\nDate,2024-01-05\n\n" + CLEAN,
    "groups": "Settings,,Tool,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", ",\n,,,\n \n"),
    "separator hint": "sep=;\n" + GERMAN,
    "units row": "N,Width,VB,Result\n1/min,[mm],µm,-\n" + BODY,
    "suffixes": "rpm,cut_width_mm,wear.length [um],label\n" + BODY,
    "units in cells": "speed,width,wear,result\n10 rev/s,0.02 in,0 um,Stable\n1500 rpm,1.016mm,50 um,unstable\n"
    "2000 rpm,2 mm,0.15 mm,no chatter",
    "commented heading": "# made by savetxt\n# " + CLEAN,
    "markdown": "```\n" + "".join(f"| {line.replace(',', ' | ')} |\n" for line in CLEAN.splitlines()) + "```\n",
    "pandas index": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "remarks": CLEAN.replace("result", "result,note").replace("chatter", 'chatter,"loud; very,\nloud"'),
}


@pytest.mark.parametrize("name", SAVED_AGAIN)
def test_a_table_saved_another_way_is_the_same(tmp_path, name):
    assert_is_clean(read(tmp_path, SAVED_AGAIN[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_is_clean(read(tmp_path, GERMAN.replace("\n", "\r\n"), encoding))


def test_options_settle_what_the_file_leaves_open(tmp_path):
    names = {"1": "rpm", "2": "width (mm)", "3": "wear"}
    assert_is_clean(read(tmp_path, BODY, columns=names, units={"wear": "um"}))
    marks = CLEAN.replace("stable", "1").replace("chatter", "0")
    assert_is_clean(read(tmp_path, marks), {"1": "stable", "0": "chatter"})
    assert_is_clean(
        read(tmp_path, marks.replace("result", "Chatter?").replace(",1\n", ",no\n").replace(",0\n", ",yes\n"))
    )
    for decimal, value in {",": 1.5, ".": 1500}.items():
        assert read(tmp_path, "rpm;a\n1,500;1\n", decimal=decimal).column("rpm").to("rpm") == [value]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(" (mm)", ""), r'"width": no unit.*units = \{'),
        (CLEAN.replace("(mm)", "(kg)"), "wrong dimension"),
        (CLEAN.replace("600,0.508", "n/a,n/a"), 'row 2, column "speed.*not a finite number'),
        (CLEAN.replace("0.508", "about 0.5"), "row 2.*not a finite number"),
        (CLEAN.replace("1.016", ""), "row 3.*empty"),
        (CLEAN.replace("1.016", "inf"), "row 3.*finite"),
        (CLEAN[:-14], "row 4.*truncated"),
        (CLEAN.replace(".", ","), "row 2: 5 cells stand under 4"),
        (CLEAN + "Total,3.5,200\n", "row 5: this sums up"),
        (CLEAN.replace("chatter", '"chatter'), "row 3.*never closed"),
        (CLEAN.replace("stable", "o").replace("chatter", "x"), r'row 2.*labels = \{ "o"'),
        (CLEAN.replace("stable", "1").replace("chatter", "0").replace("result", "stable"), "labels ="),
        (CLEAN.replace("wear (µm)", "rpm"), "both mean spindle.speed"),
        (GERMAN.replace("1,016", "1.016"), "row 3.*decimal"),
        ("rpm;width_mm\n1.500;2\n", "row 2.*decimal"),
        (BODY, "no row of headings"),
        (CLEAN.partition("\n")[0], "no rows of numbers"),
        ("", "empty"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        assert_is_clean(read(tmp_path, text))


def test_no_row_is_dropped_silently(tmp_path):
    with pytest.warns(ChatterWarning, match="row 3, 6"):
        table = read(tmp_path, CLEAN.replace("1500", "# 900,1,0,stable\n1500") + "Measured on Monday\n")
    assert_is_clean(table)
    assert table.rows.tolist() == [2, 4, 5]


def test_unmatched_and_optional_columns(tmp_path):
    table = read(tmp_path, "rpm,widht_mm,frequency (kHz),limit_mm\n600,1,,inf\n700,2,0.9,3\n")
    known = PARAMETERS | {"chatter_frequency": "Hz", "limit": "m"}
    match = match_columns(table, known, allow_empty=["chatter_frequency"], allow_infinite=["limit"])
    np.testing.assert_array_equal(match.values["chatter_frequency"], [np.nan, 900])
    assert match.values["limit"].tolist() == [np.inf, 0.003]
    assert [nearest_parameter(column, known) for column in match.unmatched] == ["cut.width"]
    with pytest.raises(InputError, match=r"bar\.damping_ratio or modes\.a\.damping_ratio"):
        match_columns(read(tmp_path, "damping ratio\n0.02\n"), PARAMETERS | {"modes.a.damping_ratio": "1"})


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("Depth (axial) [mm]", "Depth (axial)", "mm"),
        ("depth in mm", "depth", "mm"),
        ("depth_in", "depth", "in"),
        ("Depth / mm", "Depth", "mm"),
        ("feed_mm_per_rev", "feed", "mm/rev"),
        ("feed_per_rev_mm", "feed_per_rev", "mm"),
        ("feed per tooth", "feed per tooth", None),
        ("speed_rev_s", "speed", "rev/s"),
        ("Real ((m/s)/N)", "Real", "(m/s)/N"),
        ("force_z", "force_z", None),
        ("cutter_pitch_1_deg", "cutter_pitch_1", "deg"),
        ("cutter_teeth", "cutter_teeth", None),
    ],
)
def test_headings(header, name, unit):
    assert split_header(header) == (name, unit)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_long_records(tmp_path, separator, mark):
    values = np.random.default_rng(0).normal(size=(1500, 2))
    lines = [f"{a!r}{separator}{b!r}".replace(".", mark) for a, b in values.tolist()]
    table = read(tmp_path, "\n".join([f"a{separator}b", *lines[:1200], "", *lines[1200:]]))
    assert table.column("b").to(None).tolist() == values[:, 1].tolist()
    assert table.rows[-1] == 1502
    with pytest.raises(InputError, match="row 1401"):
        read(tmp_path, "\n".join([*lines[:1400], f"oops{separator}1", *lines[1400:]])).column("1").to(None)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Cuts")
    sheet.append(["Trial 7"])
    sheet.append([None, "rpm", "width (mm)", "wear (um)", "result", "zeta (%)"])
    for row in ([600, 0.508, 0, "stable"], [1500, "1.016", 50, "chatter"], [2000, 2, 150, "stable"]):
        sheet.append([None, *row, 0.02])
        sheet.cell(sheet.max_row, 6).number_format = "0%"
    book.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx")
    assert_is_clean(table)
    assert table.column("zeta").to("1").tolist() == [0.02] * 3
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_table(tmp_path / "a.xlsx")
    assert_is_clean(read_table(tmp_path / "a.xlsx", sheet="cuts"))
    (tmp_path / "a.xlsx").write_bytes((tmp_path / "a.xlsx").read_bytes()[:2000])
    with pytest.raises(InputError, match="truncated"):
        read_table(tmp_path / "a.xlsx")
