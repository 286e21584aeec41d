"""A result's data are checked against the study that it holds."""

import numpy as np
import pytest
import xarray as xr

from jaxchatter import InputError, Study, load_study
from jaxchatter.analysis import best_speeds, tune
from jaxchatter.plots import plot_speeds
from tests.analysis import single_mode
from tests.study.by_hand import INPUTS, averaged_limit, document, told


@pytest.fixture(scope="module")
def lobes():
    return single_mode.study().run()


def test_joined_results_of_two_cutters_are_refused():
    study = load_study(INPUTS / "joined.toml").replace({"solve.method": "zero_order"})
    joined = xr.concat([study.run(), study.replace({"cutter.teeth": 2}).run()], "teeth")
    with pytest.raises(InputError, match='a dimension "teeth" that its study has not'):
        best_speeds(joined)
    for second in (joined.isel(teeth=1), joined.isel(teeth=[1])):
        with pytest.raises(InputError, match="the data are not those of the study"):
            best_speeds(second)
    (pocket,) = best_speeds(joined.isel(teeth=[0]), count=1, drift=0)
    assert pocket.limit == pytest.approx(averaged_limit(pocket.speed), rel=2e-3)


def softer(lobes):
    return single_mode.study({"modes.tool.stiffness": "9 N/um"}).run()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda d: d.assign(limit=d.limit.copy(data=0.9 * d.limit.values)), "not those of the study"),
        (lambda d: d.assign_coords(spindle_speed=d.spindle_speed / 2), "not those of the study"),
        (lambda d: d.rename(spindle_speed="n"), 'a dimension "n"'),
        (lambda d: d.drop_vars("spindle_speed"), "lost its coordinate spindle_speed"),
        (lambda d: d.assign_attrs(study=d.study.replace("0.03", "0.04")), "not those of the study"),
        (lambda d: xr.concat([d.head(200), softer(d).tail(56)], "spindle_speed"), "not those of the study"),
    ],
)
def test_an_edited_result_is_refused(lobes, edit, cause):
    with pytest.raises(InputError, match=cause):
        best_speeds(edit(lobes))
    with pytest.raises(InputError, match=cause):
        tune(edit(lobes), {"modes.tool.damping_ratio": (0.02, 0.04)})


def test_no_stored_value_sets_a_cut(lobes):
    raised = lobes.assign(limit=lobes.limit.copy(data=1.005 * lobes.limit.values))
    assert best_speeds(raised)[0].limit == best_speeds(single_mode.study())[0].limit


def test_a_result_of_another_release_is_answered_from_its_study(lobes):
    earlier = lobes.assign(limit=lobes.limit.copy(data=3 * lobes.limit.values)).assign_attrs(jaxchatter_version="0.3.0")
    with told() as notes:
        (pocket,) = best_speeds(earlier, count=1)
    assert len(notes) == 1 and "from jaxchatter 0.3.0, and its values are not those of its study today" in notes[0]
    assert pocket.limit == pytest.approx(single_mode.least_limit(pocket.speed))


def test_parts_of_one_study_may_be_cut_and_joined(lobes):
    faster = single_mode.study({"sweep.spindle.speed": {"start": "14040 rpm", "stop": "20000 rpm", "num": 150}}).run()
    (pocket,) = best_speeds(xr.concat([lobes.tail(100), faster], "spindle_speed"), count=1, drift=0)
    speeds = np.linspace(14000, 20000, 6001)
    assert pocket.speed == pytest.approx(speeds[np.argmax(speeds * single_mode.limit(speeds))], abs=2)


def test_a_map_is_solved_for_its_limit_only_where_it_is_cut():
    chart = single_mode.study({"solve": {}, "sweep.cut.width": ["1 mm", "2 mm"]}).run()
    (pocket,) = best_speeds(chart.sel(spindle_speed=slice(0, 10000)), count=1)
    assert pocket.speed < 10000 and pocket.limit == pytest.approx(single_mode.least_limit(pocket.speed))


def test_a_reduction_cannot_be_checked_and_says_so():
    with told() as notes:
        (pocket,) = best_speeds(single_mode.study().run(reduce="max:spindle.speed"), count=1)
    assert len(notes) == 1 and "from that study alone" in notes[0]
    assert pocket.limit == pytest.approx(single_mode.least_limit(pocket.speed))


def test_cases_with_their_own_cutters(tmp_path):
    (tmp_path / "tools.csv").write_text("direction,flutes\nup,2\ndown,3\n")
    tables = document("joined") | {"cases": {"file": "tools.csv"}, "solve": {"limit": "cut.depth"}}
    tables["solve"]["method"] = "zero_order"
    Study(tables, tmp_path).write(tmp_path / "tools.nc")
    pockets = best_speeds(tmp_path / "tools.nc", count=4, drift=0)
    assert {tuple(pocket.settings.values()) for pocket in pockets} == {(2, "up"), (3, "down")}
    for pocket in pockets:
        teeth, direction = pocket.settings.values()
        assert pocket.limit == pytest.approx(averaged_limit(pocket.speed, direction, teeth), rel=5e-3)
        assert pocket.removal_rate == pytest.approx(pocket.load * 3e-3 * 8e-5 * teeth * pocket.speed / 60)
    assert "number of teeth 2, milling direction up" in [axes.get_title("left") for axes in plot_speeds(pockets).axes]
