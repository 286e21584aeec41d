import math

import pytest

from jaxchatter import InputError
from jaxchatter.readers.units._units import SYMBOLS, _from_pint, conversion_factor, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("6.35 mm", "m", 0.00635),
        ("6.35mm", "m", 0.00635),
        ("6,35 MM", "m", 0.00635),
        ("0.25 in", "m", 0.00635),
        ('1/4"', "m", 0.00635),
        ("1 1/4 in", "m", 0.03175),
        ("2 µm", "m", 2e-6),
        ("2\xa0μm", "m", 2e-6),
        ("1 mil", "m", 2.54e-5),
        ("0.13 mm/rev", "m", 0.00013),
        ("0.1 mm per tooth", "m", 0.0001),
        ("1343 N/mm^2", "Pa", 1.343e9),
        ("1343 N/mm²", "Pa", 1.343e9),
        ("1,343.0 N mm**-2", "Pa", 1.343e9),
        ("1 343 Mpa", "Pa", 1.343e9),
        ("14 rev/s", "rpm", 840),
        ("840 RPM", "Hz", 14),
        ("840 1/min", "rpm", 840),
        ("840 min⁻¹", "rpm", 840),
        ("1 Hz", "rpm", 60),
        ("−2 1/mm", "1/m", -2000),
        ("5 /mm^2", "1/m^2", 5e6),
        ("30°", "degree", 30),
        ("2 %", "1", 0.02),
        ("0.02", "1", 0.02),
        ("7.85 g/cm3", "kg/m^3", 7850),
        ("1 g/N", "m/s^2/N", 9.80665),
        ("1 (mm/s)/N", "m/(N*s)", 1e-3),
        ("5.6 N/µm", "N/m", 5.6e6),
        ("2 yards", "m", 1.8288),
    ],
)
def test_quantities_convert_exactly(text, unit, value):
    assert parse_quantity(text, unit) == value


def test_turning_rates_agree():
    rates = {"rpm": 60, "rev/s": 1, "Hz": 1, "rad/s": math.tau, "deg/s": 360, "revolutions_per_minute": 60}
    for given, value in rates.items():
        for wanted, expected in rates.items():
            assert value * conversion_factor(given, wanted) == pytest.approx(expected, rel=1e-14)
    assert parse_quantity("1 rad", "degree") == pytest.approx(180 / math.pi)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("6.35", "m", "no unit.*a length"),
        ("30", "degree", "no unit.*an angle"),
        ("30 %", "degree", "wrong dimension"),
        ("30 deg", "1", "wrong dimension"),
        ("6 kg", "m", 'a length, such as "6.35 mm"'),
        ("6 mm/min", "m", "wrong dimension"),
        ("600 rpn", "rpm", 'Did you mean "rpm"'),
        ("nan mm", "m", "finite"),
        ("1e999 mm", "m", "finite"),
        ("1,343 MPa", "Pa", "1.343 or 1343"),
        ("9**9**9 mm", "m", "cannot be read"),
        ("1 mm^9^9", "m", "cannot be read"),
        ("1 (mm", "m", "cannot be read"),
        ("2 3 mm", "m", "cannot be read"),
        ("1.2.3 mm", "m", "number"),
        ("", "m", "number"),
        ("1" * 500, "m", "longer"),
    ],
)
def test_bad_quantities_name_their_cause(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, unit)


def test_listed_symbols_agree_with_pint():
    shop_meanings = {"mil", "mils", "r", "U", "tr", "rpm", "krpm", "gn", "Nm", "Ns", "ipt", "sfm", "lbm"}
    theirs = {name: _from_pint(name) for name in SYMBOLS.keys() - shop_meanings if name.isalpha()}
    theirs = {name: unit for name, unit in theirs.items() if unit}
    assert len(theirs) > 50
    for name, unit in theirs.items():
        assert SYMBOLS[name].dimension == unit.dimension, name
        assert SYMBOLS[name].factor == pytest.approx(unit.factor, rel=1e-12), name
