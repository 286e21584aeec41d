"""`jaxchatter inspect`."""

import json
from pathlib import Path
from typing import Any

import click

from jaxchatter import readers
from jaxchatter.cli._reading import frequency_options, reader_arguments, record_options, sample_rate_option


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@record_options
@sample_rate_option
@frequency_options
def command(file: Path, as_json: bool, **options: Any) -> None:
    """Show what is understood of a measurement file, a table or a result.

    FILE is UFF 58 or 58b, LabVIEW .lvm or .tdms, MATLAB .mat, a sound (WAV, MP3, Ogg, FLAC), .xlsx, or text such as
    the exports of Test.Lab, PULSE, CutPro and DynoWare; or a .nc or .zarr result, for which the grid and the progress
    are shown.
    """
    if file.is_dir() or file.suffix.lower() in (".nc", ".zarr"):
        from jaxchatter.sweep import describe_result, format_description

        description = describe_result(file)
        click.echo(json.dumps(description, indent=2) if as_json else format_description(description))
        return
    from jaxchatter.readers._describe import describe_measurement, format_measurement

    description = describe_measurement(readers.read_measurement(file, **reader_arguments(options)))
    click.echo(json.dumps(description, indent=2) if as_json else format_measurement(description))
