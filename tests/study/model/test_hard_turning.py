from pathlib import Path

import numpy as np
import pytest

import jaxchatter
from jaxchatter import InputError
from jaxchatter.solvers.status import Status
from jaxchatter.study.model._edge import is_inside
from jaxchatter.study.model._turning import turning_cut
from jaxchatter.study.model._values import Values

STUDIES = Path(__file__).parents[3] / "sweeps" / "studies"
SIDE = (1 - 0.127 / 1.6) * np.sqrt(1 - (1 - 0.127 / 1.6) ** 2)


def example(name, changes=None):
    return jaxchatter.load_study(STUDIES / f"{name}.toml").replace(changes or {})


def sharp(name, changes):
    return example(name, {"wear": None, "sweep.wear.length": None, **changes})


def lobe_bottom(frequency, zeta, lobe):
    root = np.sqrt(1 + 2 * zeta)
    return 60 * frequency * root / (lobe + 1 - np.arctan(1 / root) / np.pi)


def values(study, point):
    kernel = study.kernel()
    return Values(kernel.description.setup, kernel.constants | point)


def test_facing_gives_the_width_of_parks_relation():
    rpm = lobe_bottom(111, 0.054, 11)
    found = sharp("facing", {"solve.outputs": ["limit", "limit_floor"]}).evaluate({"spindle.speed": rpm})
    width = ((0.031 * rpm / 60 + 2.6) * 2 * 0.054 * 1.054 + 0.02 * rpm / 60 - 0.3) * 1e-3
    np.testing.assert_allclose([found["limit"], found["limit_floor"]], width, rtol=1e-7)


def test_a_depth_sets_the_stiffness_ratio_of_inward_turning():
    cut = turning_cut(values(sharp("inward_turning", {}), {"spindle.speed": 600.0, "conversion.depth": 2e-4}))
    assert cut.coefficient * cut.chip.present / 5.6e6 == pytest.approx((0.2 - 0.023 + 0.016) / 0.98 * SIDE)


def test_outward_turning_chatters_where_the_bar_has_grown_flexible_enough():
    rpm = lobe_bottom(540, 0.013, 50)
    rows = [{"speed": "450 rpm", "stiffness": "606 N/mm"}, {"speed": "800 rpm", "stiffness": "500 N/mm"}]
    found = sharp("outward_turning", {"cutting_stiffness.rows": rows}).evaluate({"spindle.speed": rpm})
    stiffness = np.interp(rpm, [450, 800], [606, 500]) * SIDE / (2 * 0.013 * 1.013)
    assert found["status"] == Status.TRUSTED
    assert found["limit"] == pytest.approx(np.interp(stiffness, [5600, 9700], [0.0762, 0.0508]), rel=1e-6)


def test_a_table_in_a_file_is_the_same_and_holds_only_where_it_was_measured(tmp_path):
    file = tmp_path / "stiffness.csv"
    file.write_text("Flank wear (µm);Speed (rpm);kc (N/µm)\n150;800;0,605\n50;450;0,606\n50;800;0,5\n150;450;0,759\n")
    study = example("outward_turning", {"cutting_stiffness": {"width": "0.127 mm", "file": file}})
    point = {"spindle.speed": 625.0, "wear.length": 1e-4, "workpiece.location": 0.0635}
    cut = turning_cut(values(study, point))
    assert cut.coefficient * cut.chip.present == pytest.approx(617.5e3 * SIDE)
    assert cut.modes.stiffness[0] == pytest.approx(7650e3)
    assert is_inside(values(study, point))
    assert not is_inside(values(study, point | {"spindle.speed": 900.0}))
    assert not is_inside(values(study, point | {"workpiece.location": 0.3}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"workpiece.rows": [{"location": "1 mm", "stiffness": "5 N/mm"}]}, "one location only"),
        ({"workpiece.rows": [{"location": "1 mm", "stiffness": 5}]}, "row 1, stiffness"),
        ({"workpiece.rows": [{"locaton": "1 mm"}]}, 'row 1: "locaton" is no heading here.*location'),
        ({"workpiece.file": "bar.csv"}, "give either file"),
        ({"force.coefficient": 1e9}, r"\[cutting_stiffness\] sets the cutting stiffness"),
        ({"cut.side_edge_angle": 60.0}, r"\[side_edge\] sets that angle"),
        ({"conversion": {"gain": "1 mm"}}, "exactly one of|Remove one"),
    ],
)
def test_bad_tables_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        example("outward_turning", changes)


def test_a_converted_location_leaves_the_width_no_limit():
    """The stiffness ratio is then the same at any width, so a cut that chatters does so at every one."""
    changes = {"conversion": {"location": "50 mm", "gain": "30 mm"}, "solve": {"limit": "cut.width"}}
    with pytest.raises(InputError, match=r"cut\.width has no limit"):
        example("facing", changes)
