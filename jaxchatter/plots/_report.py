"""One self-contained HTML page about a result, for a colleague with no Python."""

import html
import json
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from importlib import resources
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from jaxchatter._errors import prefixed
from jaxchatter._files import atomic_output, check_output
from jaxchatter.plots import _style
from jaxchatter.plots._bands import is_uncertain, least_stable
from jaxchatter.plots._report_best import best_table
from jaxchatter.plots._report_cuts import cuts_section, table, tags
from jaxchatter.plots._report_data import chart_data
from jaxchatter.plots._result import as_dataset, warn_of_coarse_steps
from jaxchatter.plots._view import choose_view, dimension_of
from jaxchatter.sweep import open_result
from jaxchatter.sweep._results import count_statuses
from jaxchatter.sweep._summary import list_flags

if TYPE_CHECKING:
    import xarray as xr

_MAX_STUDY_LENGTH = 200_000
_COLOURS = {
    "curve": _style.BLUE,
    "ink": _style.INK,
    "stable": _style.STABLE,
    "flagged": _style.FLAGGED,
    "unfinished": _style.UNFINISHED,
    "coarse": _style.COARSE,
}


def _warnings(dataset: "xr.Dataset") -> list[str]:
    found = str(dataset.attrs.get("warnings", "")).splitlines()
    if "status" in dataset:
        points = dataset["status"].size
        finished, flagged = count_statuses(dataset)
        if finished < points:
            found.append(f"The run is unfinished: {points - finished:,} of {points:,} points are missing.")
        if flagged:
            counts = f"{sum(flagged.values()):,} of {points:,} points are flagged and have no values"
            found.append(f"{counts}: {list_flags(flagged)}. Do not take them for stable.")
    return found


def _best(dataset: "xr.Dataset") -> str:
    if (best := best_table(dataset)) is None:
        return ""
    explanation, header, rows = best
    return f"<h2>Limits on the grid</h2>{tags('p', [explanation])}{table(header, rows)}"


def _study(dataset: "xr.Dataset") -> str:
    text = str(dataset.attrs.get("study", ""))
    if len(text) > _MAX_STUDY_LENGTH:
        text = text[:_MAX_STUDY_LENGTH] + "\n… The rest is in the result's attribute `study`."
    return f"<h2>The study</h2>{tags('pre', [text])}" if text else ""


def _summary(dataset: "xr.Dataset", variable: str) -> str:
    parts = [f"{dataset[variable].size:,} points", *(dataset.attrs.get(name) for name in ("operation", "reduction"))]
    version = dataset.attrs.get("jaxchatter_version")
    return " · ".join(str(part) for part in [*parts, version and f"computed by jaxchatter {version}"] if part)


def write_report(
    result: "xr.Dataset | xr.DataArray | str | Path",
    path: str | Path,
    *,
    variable: str | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, float | str] | None = None,
    title: str | None = None,
    cuts: Mapping[str, Any] | bool | None = None,
    inch: bool = False,
    force: bool = False,
    progress: bool = False,
) -> None:
    """Write the chart with a slider for each further dimension, the cuts to program, the warnings and the study.

    The page needs no network, and holds at most 1.5 million values. The options are those of `plot_result`, and `at`
    says where the sliders start. `cuts` has arguments for `best_speeds`, or says whether to list its cuts, which are in
    `inch` units on request. By default they are listed for a lobe diagram, unless that would take long.
    `progress` shows that of their search.
    """
    path = Path(path)
    check_output(path, force, ".html", ".htm")
    from plotly.offline import get_plotlyjs

    source = Path(result) if isinstance(result, str | Path) else None
    with open_result(result) if isinstance(result, str | Path) else nullcontext(as_dataset(result)) as dataset:
        with prefixed(source) if source else nullcontext():
            whole = dataset
            if is_uncertain(dataset, variable, x, y, *(at or ())):
                dataset = least_stable(dataset)
            view = choose_view(dataset, variable, x, y, None, at)
            listed, unlisted = cuts_section(whole, cuts, inch, progress)
        if view.y and dimension_of(dataset, view.y) == dimension_of(dataset, view.x):
            view = replace(view, x=dimension_of(dataset, view.x), y=None)  # cases stand side by side
        data, notes, coarse = chart_data(dataset, view)
        doubts = [f"{coarse.doubt} {coarse.remedy}".strip()] if coarse else []
        sections = {
            "title": html.escape(title or (f"Chatter stability: {source.stem}" if source else "Chatter stability")),
            "summary": html.escape(_summary(dataset, view.variable)),
            "warnings": tags("p", _warnings(dataset) + doubts, "warning"),
            "notes": tags("p", notes + unlisted, "note"),
            "best": listed or _best(dataset),
            "study": _study(dataset),
        }
    folder = resources.files("jaxchatter.plots")
    page = Template((folder / "_report.html").read_text("utf-8")).substitute(
        sections,
        data=json.dumps({**data, "colours": _COLOURS}).replace("<", "\\u003c"),  # so that no text ends the element
        plotly=get_plotlyjs(),
        script=(folder / "_report.js").read_text("utf-8"),
    )
    with atomic_output(path, force) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")
    warn_of_coarse_steps(coarse)
