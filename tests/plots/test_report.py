import base64
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from jaxchatter.plots import _report_data, write_report
from jaxchatter.plots._report_best import best_table
from tests.plots.results import lobes, result, stability_map, three_axes

MARKUP = "</script><img src=x id=injected> %{x} $a$ &amp;"
# Moves the first slider to its end, points at the curve, and leaves what the page then shows in its title.
USER = """<script>
const slider = document.querySelector("input");
slider.value = slider.max;
slider.dispatchEvent(new Event("input"));
setTimeout(() => {
  Plotly.Fx.hover("chart", [{curveNumber: 1, pointNumber: 0}]);
  const text = (selector) => document.querySelector(selector)?.textContent;
  document.title = JSON.stringify([text("output"), text(".hovertext"), text(".xtitle"), text("#injected")]);
}, 500);
</script>"""


def page_data(path):
    return json.loads(re.search('id="data">(.*?)</script>', path.read_text("utf-8"))[1])


def test_the_page_stands_alone_with_its_warnings_and_study(tmp_path):
    write_report(lobes().assign_attrs(study=MARKUP, warnings="Mind the wear."), tmp_path / "page.html", title=MARKUP)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert MARKUP not in page
    assert page.count(html.escape(MARKUP)) == 3
    assert page.count("* plotly.js v") == 1
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=", page[: page.index("* plotly.js v")])
    for warning in ("Mind the wear.", "1 of 10 points are missing", "1 not converged"):
        assert warning in page


def test_the_data_is_bounded_and_true(tmp_path, monkeypatch):
    monkeypatch.setattr(_report_data, "MAX_VALUES", 120)
    write_report(three_axes(), tmp_path / "page.html", at={"bar.length": "50 mm"})
    data = page_data(tmp_path / "page.html")
    length = data["sliders"][0]
    assert (length["values"], length["position"]) == (["50 mm", "70 mm", "90 mm", "120 mm"], 0)
    values = np.frombuffer(base64.b64decode(data["charts"][0]["values"]), "<f4").reshape(4, 3, 9)
    np.testing.assert_allclose(values, 1e3 * three_axes().limit[[1, 3, 5, 8]], rtol=1e-6)
    assert "offers 4 of the 9 values" in (tmp_path / "page.html").read_text("utf-8")


def test_best_settings_are_the_tops_of_the_lobes():
    unlimited = ["no limit in the range", "2000 rpm"]
    assert best_table(lobes())[2] == [unlimited, ["4 mm", "8000 rpm"], ["3 mm", "4000 rpm"]]
    assert best_table(lobes(limit_range=[1, 0]))[2][:2] == [unlimited, ["1 mm", "5000 rpm"]]
    assert best_table(three_axes())[2][0] == ["14.5 mm", "40 mm", "2 µm", "5000 rpm"]


def test_a_flat_step_on_the_way_down_is_no_top():
    dataset = result("limit", np.array([1, 4, 4, 3, 3, 1, 2]) * 1e-3, spindle_speed=np.arange(1, 8) * 1000.0)
    assert best_table(dataset)[2] == [["4 mm", "3000 rpm"], ["2 mm", "7000 rpm"]]


def test_the_best_cut_of_a_map_is_not_beyond_an_island_or_a_flag():
    dataset = stability_map()
    assert best_table(dataset)[2] == [["2.95 mm", "3000 rpm"]]
    dataset["spectral_radius"][-1, 5] = 1.1
    dataset["status"][-2, 5] = 1
    assert best_table(dataset)[2][0] == ["2.75 mm", "2800 rpm"]


def test_the_best_of_a_reduction_names_its_speed():
    dataset = result("limit_max", [1e-3, 2e-3], bar_length=[0.05, 0.04])
    dataset["limit_argmax_spindle_speed"] = ("bar_length", [700.0, 900.0], {"units": "rpm"})
    assert best_table(dataset)[2][0] == ["2 mm", "40 mm", "900 rpm"]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_sliders_and_hover_work_in_a_browser(tmp_path):
    dataset = three_axes()
    dataset.spindle_speed.attrs["long_name"] = MARKUP
    page = tmp_path / "page.html"
    write_report(dataset, page)
    page.write_text(page.read_text("utf-8") + USER, "utf-8")
    quiet = "gpu quic background-networking component-update sync"
    command = ["chromium", "--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet.split())]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=5000", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180).stdout
    length, hover, axis, injected = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
    assert (length, axis, injected) == ("120 mm", f"{MARKUP} (rpm)", None)
    assert hover.endswith("1000Limiting width (mm): 1.8333")
