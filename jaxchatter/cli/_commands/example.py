"""`jaxchatter example`."""

import shutil
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from jaxchatter._errors import InputError, did_you_mean
from jaxchatter._files import atomic_output, check_output


def _folder() -> Path:
    """A wheel carries the examples inside the package, and a checkout has them beside it."""
    package = Path(__file__).parents[2]
    return package / "_examples" if (package / "_examples").is_dir() else package.parent / "sweeps" / "studies"


def _data_files(table: Mapping[str, Any]) -> Iterator[str]:
    for value in table.values():
        if isinstance(value, dict):
            yield from _data_files(value)
        elif isinstance(value, str) and (_folder() / value).is_file():
            yield value


@click.command()
@click.argument("name", required=False)
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The copy's name, or a folder for it.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
def command(name: str | None, output: Path | None, force: bool) -> None:
    """List the example studies, or copy one with its data files.

    \b
      jaxchatter example
      jaxchatter example lobes
    """
    studies = {path.stem: path for path in sorted(_folder().glob("*.toml"))}
    if name is None:
        for stem, path in studies.items():
            title = path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
            click.echo(f"{stem:<{max(map(len, studies))}}  {title}")
        click.echo("Copy one here with: jaxchatter example NAME", err=True)
        return
    source = studies.get(name.removesuffix(".toml"))
    if source is None:
        raise InputError(f'"{name}" is not an example. {did_you_mean(name, studies)}')
    study = Path(source.name) if output is None else output / source.name if output.is_dir() else output
    copies = {study: source}
    for file in _data_files(tomllib.loads(source.read_text("utf-8"))):
        target = study.parent / file
        if not (target.is_file() and target.read_bytes() == (_folder() / file).read_bytes()):  # examples share data
            copies[target] = _folder() / file
    for target in copies:
        check_output(target, force)
    for target, original in copies.items():
        with atomic_output(target, force) as scratch:
            shutil.copyfile(original, scratch)
        click.echo(f"Wrote {target}")
