"""A table of cuts with their probabilities of chatter, for people."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxchatter import identify
from jaxchatter.cli._answers import echo_table


def score_text(forecast: "identify.Forecast") -> str:
    return "\n".join([str(forecast.score), *(f"  {band}" for band in forecast.calibration if band.cuts)])


def echo_cuts(study: Path, cuts: Sequence[Mapping[str, Any]], numbers: Sequence[int], heading: str) -> None:
    """`cuts` are as in the JSON."""
    from jaxchatter.identify._draft import Draft
    from jaxchatter.plots._display import display

    parameters, columns = Draft.of(study, ".").description.parameters, [[heading, *map(str, numbers)]]
    for path in cuts[0]["settings"]:
        values = [cut["settings"][path] for cut in cuts]
        if path in parameters:
            shown = display(path, {"units": parameters[path].unit}, values)
            values = [f"{value * shown.factor:.6g} {shown.unit}".rstrip() for value in values]
        columns.append([path, *map(str, values)])
    columns.append(["chatter", *(f"{100 * cut['chatter_probability']:.0f} %" for cut in cuts)])
    if "stable" in cuts[0]:
        columns.append(["verdict", *("stable" if cut["stable"] else "may chatter" for cut in cuts)])
    if any("result" in cut for cut in cuts):
        columns.append(["result", *(cut.get("result", "") for cut in cuts)])
    echo_table(list(zip(*columns, strict=True)))
