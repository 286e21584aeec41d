"""`jaxchatter run`."""

import os
import re
import time
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import click

from jaxchatter._files import KeptElsewhere
from jaxchatter.cli._options import force_option

_INTERRUPTED = 130


def _shard(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"(\d{1,9})/([1-9]\d{0,8})", text.strip())
    if not found or int(found[1]) > int(found[2]):
        raise click.BadParameter(f'"{text}" is no shard. Give I/N, with I from 0 to N - 1 or from 1 to N, such as 2/8.')
    return int(found[1]), int(found[2])


def _client(workers: int | None, scheduler: str | None) -> AbstractContextManager[Any]:
    from jaxchatter.sweep._cluster import local_client, remote_client

    return local_client(workers) if workers else remote_client(scheduler) if scheduler else nullcontext()


@click.command()
@click.argument("study_file", metavar="STUDY", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The result: a .nc or .csv file, or a .zarr.")
@force_option
@click.option("--reduce", metavar="HOW:AXES[:OUTPUTS]", help="Keep only min, max, mean, argmin or argmax over axes.")
@click.option("--skip-flagged", is_flag=True, help="Reduce over the trusted points alone.")
@click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help="Start a local Dask cluster of N workers.")
@click.option("--scheduler", metavar="ADDRESS", help="Join a Dask cluster, such as tcp://head:8786.")
@click.option("--shard", metavar="I/N", callback=_shard, help="Compute share I of N of a .zarr, as in a job array.")
@click.option("--chunk-points", type=click.IntRange(1), metavar="N", help="The most points in a chunk.")
@click.option("--dry-run", is_flag=True, help="Estimate the size and time from a sample, and write nothing.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def command(
    study_file: Path,
    output: Path | None,
    force: bool,
    reduce: str | None,
    skip_flagged: bool,
    workers: int | None,
    scheduler: str | None,
    shard: tuple[int, int] | None,
    chunk_points: int | None,
    dry_run: bool,
    quiet: bool,
) -> None:
    """Compute a study over its grid.

    A .zarr store is written as the run goes on, so it may be larger than memory, and the same command resumes it
    after an interruption.

    \b
      jaxchatter run bar.toml -o bar.nc
      jaxchatter run bar.toml -o best.zarr --reduce max,argmax:spindle.speed
    """
    started = time.perf_counter()
    if output is None and not dry_run:
        raise click.UsageError("Name the result with -o, such as -o result.nc.")
    if workers and scheduler:
        raise click.UsageError("--workers starts a cluster and --scheduler joins one. Give only one of them.")
    if skip_flagged and reduce is None:
        raise click.UsageError("--skip-flagged applies to a reduction. Add --reduce.")

    from jaxchatter.study import load_study
    from jaxchatter.sweep import Reduction
    from jaxchatter.sweep._estimate import estimate
    from jaxchatter.sweep._execute import check_run, check_target

    reduction = None if reduce is None else Reduction.parse(reduce, skip_flagged)
    if output is not None and not dry_run:
        check_target(output, force, shard is not None)
    if workers or scheduler:  # this process only sizes the study, and must leave the GPUs to the workers
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    sweep = load_study(study_file).to_sweep(progress=not quiet)

    from jaxchatter.cli._run_summary import describe_estimate, describe_run
    from jaxchatter.study.lobes._lobe_spacing import warn_of_coarse_speeds

    warn_of_coarse_speeds(sweep)

    if dry_run or output is None:
        click.echo(describe_estimate(sweep.schema, estimate(sweep._execution(reduction, progress=not quiet))))
        return

    resumes = " What is finished is kept, and the same command, without --force, resumes it."
    advice = resumes if output.suffix.lower() == ".zarr" else " Nothing was written."
    options: dict[str, Any] = {"reduce": reduction, "shard": shard, "chunk_points": chunk_points}
    if workers or scheduler:
        check_run(sweep, output, force, reduction)  # before the seconds that a cluster takes to start
    try:
        with _client(workers, scheduler) as client:
            summary = sweep.write(output, force=force, progress=not quiet, client=client, **options)
    except KeyboardInterrupt:
        click.echo(f"Interrupted.{advice}", err=True)
        raise SystemExit(_INTERRUPTED) from None
    except KeptElsewhere:
        raise
    except OSError as error:
        raise click.ClickException(f"{output}: the run has stopped: {error.strerror or error}.{advice}") from error
    if not quiet:
        click.echo(describe_run(output, summary, time.perf_counter() - started))
