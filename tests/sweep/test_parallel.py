import functools
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest
import xarray as xr

from jaxchatter import InputError, Study
from jaxchatter.sweep import _cluster, _execute
from tests.cli.test_run import STUDY
from tests.sweep.cases import grid, holed, quietly, read

ON_THREE_DEVICES = """
import sys
import jax
from tests.sweep.cases import grid, wave
from tests.sweep.test_run import hasty
from jaxchatter.sweep._runner import Runner

sweep = grid(passes=[hasty, wave])
sweep.write(sys.argv[1], chunk_points=600)
with Runner(sweep) as runner:
    assert len(runner.program(0)[2].output_shardings["limit"].device_set) == len(jax.devices()) == 3
"""


def test_several_devices_give_the_result_of_one(tmp_path):
    from tests.sweep.test_run import hasty, wave

    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", ON_THREE_DEVICES, tmp_path / "out.nc"]
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], check=True, timeout=300)
    xr.testing.assert_identical(read(tmp_path / "out.nc"), grid(passes=[hasty, wave]).run())


@pytest.fixture(scope="module")
def client():
    pytest.importorskip("distributed")
    with _cluster.local_client(2) as client:
        yield client


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [socket for process in processes for socket in process.net_connections() if socket.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_local_workers_each_get_a_share_of_a_gpu(client):
    shares = client.run(lambda: float(os.environ["XLA_CLIENT_MEM_FRACTION"]))
    assert list(shares.values()) == [0.375, 0.375]


@pytest.mark.parametrize("reduce", [None, "mean,argmax:a,speed"])
def test_a_cluster_gives_the_result_of_one_process(client, tmp_path, reduce):
    options = {"reduce": reduce, "chunk_points": 200}
    right = quietly(grid(holed).run, **options)
    xr.testing.assert_identical(quietly(grid(holed).run, client=client, **options), right)
    quietly(grid(holed).write, tmp_path / "out.zarr", client=client, **options)
    xr.testing.assert_identical(read(tmp_path / "out.zarr"), right)


def test_a_study_runs_on_a_worker(client, monkeypatch):
    first = list(client.nthreads())[:1]  # so that only one has to compile
    monkeypatch.setattr(client, "submit", functools.partial(client.submit, workers=first))
    xr.testing.assert_identical(Study(STUDY).run(client=client), Study(STUDY).run())


def test_local_workers_leave_ctrl_c_to_the_client(client):
    assert set(client.run(signal.getsignal, signal.SIGINT).values()) == {signal.SIG_IGN}


def test_a_killed_worker_loses_nothing_and_the_queue_stays_short(client, tmp_path, monkeypatch):
    victim, queue, killed = next(iter(client.run(os.getpid).values())), [], threading.Event()

    def watched(*arguments):
        for done, chunk in enumerate(_cluster.work_on_cluster(*arguments)):
            tasks = list(client.cluster.scheduler.tasks.values())
            queue.append(sum(task.state != "memory" for task in tasks))
            if done == 5:
                psutil.Process(victim).kill()
                killed.set()
            yield chunk

    monkeypatch.setattr(_execute, "work_on_cluster", watched)
    limit = 3 * sum(client.nthreads().values()) + 1
    grid().write(tmp_path / "out.zarr", client=client, chunk_points=40)
    assert killed.is_set()
    assert len(queue) == 30
    assert max(queue) <= limit
    xr.testing.assert_identical(read(tmp_path / "out.zarr"), grid().run())


def test_a_scheduler_is_joined_by_its_address(client):
    with _cluster.remote_client(client.scheduler.address) as joined:
        xr.testing.assert_identical(grid().run(client=joined), grid().run())


def test_a_worker_with_other_code_is_refused(client, monkeypatch):
    monkeypatch.setattr(_cluster, "source_digest", lambda: "mended")
    with pytest.raises(InputError, match=r"mended.*Install the same"):
        grid().run(client=client)


def test_a_broken_cluster_is_explained():
    distributed = pytest.importorskip("distributed")
    with pytest.raises(OSError, match="more memory"), _cluster._failures_explained():
        raise distributed.KilledWorker("chunk", None, 3)
    with pytest.raises(OSError, match="scheduler is gone"), _cluster._failures_explained():
        raise distributed.comm.CommClosedError


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"), _cluster.local_client(2):
        pass
