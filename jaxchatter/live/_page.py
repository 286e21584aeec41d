"""One visitor's page. Its widgets change only in Bokeh's own thread, and all solving is done in another."""

import html
import json
import math
import threading
import traceback
from base64 import b64encode
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

from bokeh import models
from bokeh.document import Document
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.plotting import figure

from jaxchatter._errors import InputError
from jaxchatter.analysis.speeds._removal import solving_for_load
from jaxchatter.live._chart import HEIGHT, WIDTH, Chart, chart_of, levers
from jaxchatter.live._cuts import start_search
from jaxchatter.live._knobs import Knobs
from jaxchatter.plots._display import display
from jaxchatter.plots._style import VERMILION
from jaxchatter.study import Study
from jaxchatter.study.file._choices import CHOICES

_REST_SECONDS, _STALE, _SIDE = 0.5, 0.45, 330
_DOWNLOAD = "Object.assign(document.createElement('a'), {href: source.data[column][0], download: name}).click()"


def _text(words: str = "", colour: str = "inherit", **options: Any) -> models.Div:
    """It is never read as markup or mathematics."""
    styles = {"color": colour, "white-space": "pre-line"}
    return models.Div(text=words, render_as_text=True, disable_math=True, styles=styles, **options)


class Page:
    """Each change has a number. Work for an earlier one than the latest is dropped, so a drag builds no queue."""

    def __init__(self, study: Study, document: Document, solver: Executor) -> None:
        self.knobs, self.document, self.solver = Knobs(study), document, solver
        self.latest, self._is_rough = 0, False
        self.chart: Chart | None = None
        self.good: dict[str, Any] = {}  # the changes that the chart shows
        self.pinned: Any = None
        self.search: Any = None
        self.errors: dict[str, models.Div] = {}

        self.source = models.ColumnDataSource({"picture": [""], "study": [""], "opacity": [1.0]}, name="chart")
        plot = figure(width=WIDTH, height=HEIGHT, x_range=(0, WIDTH), y_range=(0, HEIGHT), tools="", name="plot")
        plot.update(toolbar_location=None, min_border=0, outline_line_color=None)
        plot.axis.visible = plot.grid.visible = False
        plot.image_url("picture", 0, HEIGHT, WIDTH, HEIGHT, global_alpha="opacity", source=self.source)
        plot.on_event(Tap, self._clicked)
        self.state = _text("Solving…", name="state")
        self.warnings = _text(colour=VERMILION, width=WIDTH, name="warnings")
        self.levers = _text("Click the chart to see what would raise the limit there.", width=_SIDE, name="levers")
        self.cuts = models.Div(width=WIDTH, disable_math=True, name="cuts")

        self.sliders = column([self._slider(path) for path in self.knobs.first])
        names = [("", ""), *((path, knob.shown.title) for path, knob in self.knobs.sliders.items())]
        more = models.Select(title="Add a slider", options=names, width=_SIDE, name="more")
        more.on_change("value", self._added)
        pin = models.Button(label="Pin this curve")
        pin.on_click(self._pin)
        buttons = [pin, self._download("study", "study.toml"), self._download("picture", "chart.png"), self.state]
        side = column(row([self._list(path) for path in self.knobs.lists]), self.sliders, more, self.levers)
        document.add_root(row(side, column(row(buttons), plot, self.warnings, self.cuts), spacing=10))
        document.title = "jaxchatter"
        document.on_session_destroyed(lambda _: self._outdate())
        self._changed(None, {})

    def _download(self, field: str, name: str) -> models.Button:
        button = models.Button(label=f"Download the {field}")
        button.js_on_click(models.CustomJS(args={"source": self.source, "column": field, "name": name}, code=_DOWNLOAD))
        return button

    def _list(self, path: str) -> models.Column:
        chosen, words = self.knobs.lists[path]
        title, width = CHOICES.get(path, "work material").capitalize(), _SIDE // len(self.knobs.lists) - 5
        select = models.Select(title=title, value=chosen, options=words, width=width, name=path)
        select.on_change("value", lambda attr, old, new: self._changed(path, self.knobs.with_value(path, new)))
        self.errors[path] = _text(colour=VERMILION, width=width, visible=False, name=f"{path} error")
        return column(select, self.errors[path])

    def _slider(self, path: str) -> models.Column:
        knob = self.knobs.sliders[path]
        low, value, high = (number * knob.shown.factor for number in (knob.low, knob.value, knob.high))
        step = 10.0 ** math.floor(math.log10((high - low) / 100))
        slider = models.Slider(start=math.floor(low / step) * step, end=high, value=value, step=step, name=path)
        slider.update(title=knob.shown.label, show_value=False, width=_SIDE - 95)
        box = models.TextInput(value=f"{value:.6g}", width=85, align="end", name=f"{path} box")
        self.errors[path] = _text(colour=VERMILION, width=_SIDE, visible=False, name=f"{path} error")

        def slid(attr: str, old: float, new: float) -> None:
            box.value = f"{new:.10g}"

        def typed(attr: str, old: str, new: str) -> None:
            try:
                number = self.knobs.number(path, new)
            except InputError as error:
                return self._refuse(path, self._outdate(), str(error))
            shown = number * knob.shown.factor
            slider.remove_on_change("value", slid)
            slider.update(start=min(slider.start, shown), end=max(slider.end, shown), value=shown)
            slider.on_change("value", slid)
            return self._changed(path, self.knobs.with_value(path, number))

        slider.on_change("value", slid)
        box.on_change("value", typed)
        return column(row(slider, box), self.errors[path])

    def _added(self, attr: str, old: str, new: str) -> None:
        if new in self.knobs.sliders and new not in self.errors:
            self.sliders.children = [*self.sliders.children, self._slider(new)]

    def _pin(self) -> None:
        if self.chart is not None:
            self.pinned = self.chart.result
            self._changed(None, self.knobs.changes)

    def _outdate(self) -> int:
        self.latest += 1
        if self.search is not None:
            self.search.kill()
        return self.latest

    def _later(self, function: Callable[..., None], *arguments: Any) -> None:
        self.document.add_next_tick_callback(partial(function, *arguments))

    def _submit(self, function: Callable[..., None], *arguments: Any) -> None:
        def report(done: Future[None]) -> None:
            if not done.cancelled() and (error := done.exception()):
                traceback.print_exception(error)
                self._later(partial(self.state.update, text=f"Failed: {error}"))

        with suppress(RuntimeError):  # the server has been stopped
            self.solver.submit(function, *arguments).add_done_callback(report)

    def _changed(self, path: str | None, changes: dict[str, Any]) -> None:
        self.knobs.changes = changes
        if path is not None:
            self.errors[path].visible = False
        self.source.patch({"opacity": [(0, _STALE)]})
        self.state.text, self.cuts.text = "Solving…", ""
        self._submit(self._solve, self._outdate(), path, changes, True)

    def _solve(self, number: int, path: str | None, changes: dict[str, Any], dragging: bool) -> None:
        """Once at a glance, and if the slider then rests, once more as `run` would."""
        if number != self.latest:
            return
        try:
            study = self.knobs.start.replace(changes)
            quick = dragging and any(dimension.auto for dimension in study.description.dimensions)
            chart = chart_of(study, self.knobs.axes, self.pinned, quick) if dragging or self._is_rough else None
        except InputError as error:
            return self._later(self._refuse, path, number, str(error))
        if chart is not None:
            self._is_rough = quick
            self._later(self._show, number, chart, changes, quick)
        if dragging:
            threading.Timer(_REST_SECONDS, self._submit, (self._solve, number, path, changes, False)).start()
        else:
            threading.Thread(target=self._find_cuts, args=(number, study), daemon=True).start()
        return None

    def _show(self, number: int, chart: Chart, changes: dict[str, Any], rough: bool) -> None:
        self.chart, self.good = chart, changes
        if self.pinned is None and not rough:
            self.pinned = chart.result
        current = number == self.latest
        study = f"data:application/toml;base64,{b64encode(chart.study.text.encode()).decode()}"
        self.source.data = {"picture": [chart.picture], "study": [study], "opacity": [1.0 if current else _STALE]}
        self.warnings.text = "\n".join(chart.warnings)
        self.state.text = "Solving…" if not current else "Finding the lobes' tops…" if rough else ""

    def _refuse(self, path: str | None, number: int, cause: str) -> None:
        """The last good chart stays, and the parameter keeps its value there."""
        if number != self.latest:
            return
        (self.errors[path] if path else self.warnings).update(text=cause, visible=True)
        kept = {key: value for key, value in self.knobs.changes.items() if key != path}
        self.knobs.changes = kept | ({path: self.good[path]} if path in self.good else {})
        self.source.patch({"opacity": [(0, _STALE)]})
        self.state.text = "The chart is that of the last good values, and out of date."

    def _find_cuts(self, number: int, study: Study) -> None:
        if number != self.latest:
            return
        self.search = search = start_search(study)
        self._later(self._show_cuts, number, {"columns": [], "notes": ["Finding the cuts to program…"]})
        printed = search.communicate(study.text.encode())[0]
        failed = {"columns": [], "notes": ["The search for cuts has failed. The terminal says why."]}
        self._later(self._show_cuts, number, failed if search.returncode else json.loads(printed))

    def _show_cuts(self, number: int, found: dict[str, Any]) -> None:
        if number != self.latest:
            return
        rows = zip(
            *([f"{title} ({unit})" if unit else title, *cells] for title, unit, cells in found["columns"]), strict=True
        )
        cells = ("".join(f'<td style="padding: 0 8px">{html.escape(cell)}</td>' for cell in own) for own in rows)
        table = "".join(f'<tr style="text-align: right">{own}</tr>' for own in cells)
        self.cuts.text = f"<b>Cuts to program</b><table>{table}</table>" + "<br>".join(map(html.escape, found["notes"]))

    def _clicked(self, event: Any) -> None:
        if self.chart is not None:
            self.levers.text = "Taking derivatives…"
            self._submit(self._find_levers, self.chart.study, self.chart.position(event.x))

    def _find_levers(self, study: Study, value: float) -> None:
        def quantity(path: Any, number: float) -> str:
            return display(path, {"units": study.parameters[path].unit}, [number]).quantity(number)

        axis = self.knobs.axes[0]
        try:
            limit, slopes = levers(study, axis, value)
            lines = [f"At {quantity(axis, value)} there is no limit to raise: it is infinite, or flagged."]
            if math.isfinite(limit):
                load = solving_for_load(study).description.limit
                lines = [f"At {quantity(axis, value)} the limit is {quantity(load, limit)}. It rises by"]
                lines += [
                    f"{abs(slope):.2g} % for 1 % {'more' if slope > 0 else 'less'} {study.parameters[path].long_name}"
                    for path, slope in slopes.items()
                ]
        except InputError as error:
            lines = [str(error)]
        self._later(partial(self.levers.update, text="\n".join(lines)))
