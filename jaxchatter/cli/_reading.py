"""Options that the commands which read measurements have in common."""

from pathlib import Path
from typing import Any

import click

from jaxchatter._errors import InputError, prefixed
from jaxchatter.cli._options import Decorator, force_option, json_option, together
from jaxchatter.readers.units._units import parse_quantity


class Quantity(click.ParamType):
    """A number with its unit, converted to `unit`."""

    name = "quantity"

    def __init__(self, unit: str) -> None:
        self.unit = unit

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return parse_quantity(value, self.unit) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)


def _table_options(unit_form: str, unit_help: str) -> Decorator:
    return together(
        click.option("--unit", "units", multiple=True, metavar=unit_form, help=unit_help),
        click.option("--column", "columns", multiple=True, metavar="COLUMN=NAME", help='Rename one: "1=depth (mm)".'),
        click.option("--decimal", type=click.Choice([".", ","]), metavar=".|,", help="The decimal mark, if in doubt."),
        click.option("--sheet", help="The workbook's sheet."),
    )


table_options = _table_options("COLUMN=UNIT", "A column's unit, by its heading or position.")
record_options = together(
    _table_options("[COLUMN=]UNIT", 'The unit of the FRF or signal ("g/N"), or of one column ("phase=deg").'),
    click.option("--axis-unit", metavar="UNIT", help="The unit of the frequencies or times."),
)
sample_rate_option = click.option("--sample-rate", type=Quantity("Hz"), help='For a signal with no times: "10 kHz".')
frequency_options = together(
    click.option("--first-frequency", type=Quantity("Hz"), help='For an FRF with no frequencies: "0 Hz".'),
    click.option("--frequency-step", type=Quantity("Hz"), help='The step between its lines: "0.5 Hz".'),
)
record_option = click.option("--record", metavar="NAME|N", help="One of several records, as `inspect` lists them.")
report_options = together(
    json_option,
    click.option(
        "--plot", type=click.Path(path_type=Path), metavar="FIGURE", help="Draw the answer (.png, .svg, .pdf or .jpg)."
    ),
    force_option,
)


def _pairs(option: str, given: list[str]) -> dict[str, str]:
    with prefixed(option):
        for text in given:
            if not all(part.strip() for part in text.rpartition("=")):
                raise InputError(f'"{text}" names no column. Write it as "COLUMN={text.strip("=")}".')
    return {key.strip(): value.strip() for key, _, value in (text.rpartition("=") for text in given)}


def reader_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options above, as the readers' keyword arguments."""
    units = list(options["units"])
    whole = [unit for unit in units if "=" not in unit] if "axis_unit" in options else []
    arguments = {
        **options,
        "columns": _pairs("--column", list(options["columns"])),
        "units": _pairs("--unit", [unit for unit in units if unit not in whole]),
    }
    return arguments | ({"unit": whole[-1]} if whole else {})
