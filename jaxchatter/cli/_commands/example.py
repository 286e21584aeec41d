"""`jaxchatter example`."""

import shutil
import tomllib
import warnings
from pathlib import Path

import click

from jaxchatter._errors import ChatterWarning, InputError, did_you_mean
from jaxchatter._files import atomic_output, check_output, named_files


def _folder() -> Path:
    """A wheel carries the examples inside the package, and a checkout has them beside it."""
    package = Path(__file__).parents[2]
    return package / "_examples" if (package / "_examples").is_dir() else package.parent / "sweeps" / "studies"


@click.command()
@click.argument("name", required=False)
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The copy's name, or a folder for it.")
@click.option("--force", is_flag=True, help="Replace the study if it exists. A data file is never replaced.")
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
    check_output(study, force)
    for file in named_files(tomllib.loads(source.read_text("utf-8")), _folder()):
        target = study.parent / file.relative_to(_folder())
        if target.absolute() == study.absolute():
            raise InputError(f"{study}: the example's data file has this name. Choose another for the study.")
        if not target.is_file():
            copies[target] = file
        elif target.read_bytes() != file.read_bytes():  # it may hold the user's own measurements
            remedy = "For the example's own, move it away or copy the example into another folder."
            warnings.warn(f"{target} differs from the example's and is kept. {remedy}", ChatterWarning, stacklevel=1)
    for target in copies:
        check_output(target, force)
    for target, original in copies.items():
        with atomic_output(target, force) as scratch:
            shutil.copyfile(original, scratch)
        click.echo(f"Wrote {target}")
