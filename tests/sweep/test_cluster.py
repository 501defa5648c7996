"""Builds that are disturbed, on real processes. Each must end as the undisturbed cube."""

import contextlib
import functools
import io
import logging
import multiprocessing
import os
import random
import re
import resource
import shutil
import signal
import ssl
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from distributed.deploy import Cluster

import cube
from cube.cli import main
from cube.sweep.fill import driver, worker_checks
from cube.sweep.fill.cluster import connect
from cube.sweep.store.files.location import Location
from cube.sweep.store.root import read_root
from tests.sweep.conftest import until
from tests.sweeps import GRID, SIZE, assert_same_results, loaded, run, small, written

pytestmark = pytest.mark.slow

# Forked from a process that has the imports behind it, a builder starts at once.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        "cube.sweep.fill.estimate",
        "cube.sweep.fill.cluster",
        "cube.sweep.fill.driver",
    ]
)


def builder(arguments, writes=None, file_limit=None):
    """`cube build`, killed at one of its writes of metadata, or with a limit on file sizes."""
    real, left = Location.write, iter(range(writes or 0))

    def write(location, key, *contents):
        if writes is not None and next(left, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
        real(location, key, *contents)

    Location.write = write
    if file_limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    sys.exit(main(["build", *map(str, arguments)]))


def start_builder(*arguments, **faults):
    process = FORKS.Process(target=builder, args=(arguments,), kwargs=faults)
    process.start()
    return process


def stored(store):
    return int(loaded(store).conductivity.isel(edge=0).count())


def slowed(seconds):
    """The small sweep with an equal function for `two_norm` that takes its time."""

    def slow(Q):
        time.sleep(seconds)
        return Q

    return small(activations={"two_norm": {"function": slow, "norm": 2, "beta": 0.12}})


def test_killed_at_random_moments_of_creation_growth_and_filling(cluster, tmp_path, expected):
    rng, store = random.Random(0), tmp_path / "a.zarr"
    where = "--store", store, "--scheduler", cluster.address
    for stage in (small({"I0": 0.5, "activation": "two_norm", "trajectories": 3}), small()):
        sweep = written(tmp_path, stage)
        for writes in (0, rng.randrange(1, 5), rng.randrange(1, 5)):
            before = read_root(Location.of(store))
            (process := start_builder(sweep, *where, writes=writes)).join()
            assert process.exitcode == -signal.SIGKILL
            assert read_root(Location.of(store)) == before
        for _ in range(3):
            process = start_builder(sweep, *where)
            process.join(rng.uniform(0.1, 1.5))
            process.kill()
            process.join()
        kept = stored(store) if read_root(Location.of(store)) else 0
        simulated = run(sweep, store, cluster.client).simulated
        assert simulated <= stored(store) - kept
    assert_same_results(store, expected)


def test_a_varied_sweep_is_killed_in_creation_growth_and_filling(cluster, tmp_path, expected):
    store = tmp_path / "a.zarr"
    where = "--store", store, "--scheduler", cluster.address
    for seeds, writes in (([1], 20), ([1, 0], 25)):
        sweep = written(tmp_path, small(vary={"seed": {"set": "seed", "values": seeds}}))
        before = read_root(Location.of(store))
        (process := start_builder(sweep, *where, writes=writes)).join()
        assert process.exitcode == -signal.SIGKILL
        assert read_root(Location.of(store)) == before
        process = start_builder(sweep, *where)
        until(lambda: any(store.glob(f"member-{len(seeds) - 1}/conductivity/c/*/*/*/*/0")))  # noqa: B023
        process.kill()
        process.join()
    run(sweep, store, cluster.client)
    assert stored(store) == 2 * SIZE
    member = loaded(store).sel(seed=0, drop=True)
    xr.testing.assert_equal(member.drop_vars("node_name"), expected.drop_vars("node_name"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "sigkill"])
def test_a_local_build_is_stopped_as_a_whole(cluster, tmp_path, expected, stop):
    """`two_norm` would take hours here, so the build can only end if it drops that work."""
    (tmp_path / "own.py").write_text(
        "import time\ndef f(Q):\n    time.sleep(60 * (Q.size % 72 == 0))\n    return Q"
    )
    tables = {"two_norm": {"kind": "custom", "norm": 2, "beta": 0.12}}
    sweep, store = written(tmp_path, small(activations=tables)), tmp_path / "a.zarr"
    command = [sys.executable, "-m", "cube", "build", sweep, "--store", store, "--workers", "2"]
    command += ["--activation", f"two_norm={tmp_path}/own.py:f"]
    with foreground(command) as build:
        until(lambda: build.poll() is not None or any(store.glob("r/c/*/*/*/*/0")))
        family = [build, *build.children(recursive=True)]
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
        with pytest.raises(cube.InputError, match=f"being built by process {build.pid}"):
            run(slowed(0), store, cluster.client)
        os.killpg(build.pid, stop)
        messages = build.communicate()[1]
        until(lambda: not any(map(is_alive, family)))
    if stop == signal.SIGINT:
        assert build.returncode == 130
        assert messages.splitlines()[-1].startswith("interrupted")
        assert "Traceback" not in messages
    kept = stored(store)
    assert run(slowed(0), store, cluster.client).simulated == SIZE - kept < SIZE
    assert_same_results(store, expected)


def test_ctrl_c_while_the_workers_start(tmp_path):
    sweep = written(tmp_path, small())
    command = [sys.executable, "-m", "cube", "build", sweep, "--store", tmp_path / "a"]
    with foreground([*command, "--workers", "1"]) as build:
        family = until(lambda: len(found := build.children()) > 1 and found)
        os.killpg(build.pid, signal.SIGINT)
        messages = build.communicate()[1]
        until(lambda: not any(map(is_alive, family)))
    assert (build.returncode, messages.count("\n")) == (130, 1)


@contextlib.contextmanager
def foreground(command):
    """A group of its own, which hears Ctrl-C even if the tests run as a background job."""
    listen = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    process = psutil.Popen(command, preexec_fn=listen, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_worker_is_killed_and_another_joins(cluster, tmp_path, expected):
    victims = [
        next(
            each for each in cluster.processes[1:] if "worker" in each.args and each.poll() is None
        )
    ]

    def disturb(tally):
        if tally.finished and victims:
            victims.pop().kill()
            cluster.worker()

    assert run(slowed(0.002), tmp_path / "a", cluster.client, progress=disturb).failed == 0
    assert not victims
    assert_same_results(tmp_path / "a", expected)
    cluster.wait_for(2)


def test_failed_writes_on_the_workers_and_in_the_driver(cluster, tmp_path, expected):
    sweep, store = written(tmp_path, small()), tmp_path / "a.zarr"
    process = start_builder(sweep, "--store", store, "--scheduler", cluster.address, file_limit=900)
    process.join()
    assert process.exitcode == 1
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    cluster.client.run(resource.setrlimit, resource.RLIMIT_FSIZE, (1500, hard))
    try:
        with pytest.raises(cube.WorkError, match=r"cannot write to .*File too large"):
            run(sweep, store, cluster.client)
    finally:
        cluster.client.run(resource.setrlimit, resource.RLIMIT_FSIZE, (soft, hard))
    run(sweep, store, cluster.client)
    assert_same_results(store, expected)


def test_tasks_in_flight_are_few_and_share_no_chunk(cluster, tmp_path, monkeypatch):
    seen, real = [], driver.Driver._collect

    def collect(self):
        seen.append([chunk for task, _ in self._flying.values() for chunk in task.chunks()])
        assert len(self._flying) <= 6
        real(self)

    monkeypatch.setattr(driver.Driver, "_collect", collect)
    sweep = small({"activation": "relu", "I0": [1, 2, 3, 4, 5, 6, 7], "trajectories": 23})
    ds = cube.build(sweep, tmp_path / "a", cluster.client)
    assert all(len(set(chunks)) == len(chunks) for chunks in seen)
    assert max(map(len, seen)) > 4
    assert ds.conductivity.isel(edge=0).count().compute() == 7 * 24


@contextlib.contextmanager
def unfit_worker(cluster, folder):
    """A third worker, on which another folder stands in for the package.

    Dask ends a worker that cannot unpickle a task, so it may be gone at any time.
    """
    worker = cluster.worker(PYTHONPATH=str(folder))
    try:
        until(lambda: len(cluster.client.nthreads()) == 3 or worker.poll() is not None)
        yield
    finally:
        worker.kill()
        cluster.wait_for(2)


def test_unfit_workers_are_reported_before_work_and_shunned_during_it(
    cluster, tmp_path, expected, caplog
):
    shadow, store = tmp_path / "path" / "cube", tmp_path / "a"
    shadow.mkdir(parents=True)
    (shadow / "__init__.py").write_text("raise ImportError('No module named cube')")
    lacking = pytest.raises(
        cube.InputError, match=r"worker tcp://127.0.0.1:\d+ lacks physarum-cube"
    )
    with unfit_worker(cluster, shadow.parent), lacking:
        run(slowed(0), store, cluster.client)
    shutil.copytree(Path(cube.__file__).parent, shadow, dirs_exist_ok=True)
    (shadow / "_version.py").write_text("__version__ = '0.0.1'")
    assert stored(store) == 0

    with contextlib.ExitStack() as stack:

        def join_late(tally):
            if len(cluster.client.nthreads()) == 2:
                stack.enter_context(unfit_worker(cluster, shadow.parent))

        run(slowed(0.002), store, cluster.client, progress=join_late)
        assert "has physarum-cube 0.0.1" in caplog.text
        assert_same_results(store, expected)
        with pytest.raises(cube.InputError, match=r"has physarum-cube 0\.0\.1, not"):
            run(small(), tmp_path / "b", cluster.client)
    with pytest.raises(cube.InputError, match="cannot see the store"):
        run(small(), "memory://only-here", cluster.client)


def test_an_unfit_worker_that_joins_late_steals_no_slow_task(cluster, tmp_path, expected, caplog):
    """Tasks of seconds are worth stealing, and the unfit worker is always idle."""
    shadow = tmp_path / "path" / "cube"
    shadow.mkdir(parents=True)
    (shadow / "__init__.py").write_text("raise ImportError('No module named cube')")
    sweep = slowed(0.005) | {"grid": GRID | {"activation": "two_norm", "trajectories": 80}}
    with contextlib.ExitStack() as stack:

        def join_late(tally):
            if len(cluster.client.nthreads()) == 2:
                stack.enter_context(unfit_worker(cluster, shadow.parent))

        tally = run(sweep, tmp_path / "a", cluster.client, progress=join_late)
    assert (tally.simulated, tally.failed) == (162, 0)
    named = re.findall(r"worker (\S+) lacks .* it gets no more work", caplog.text)
    assert len(named) == len(set(named)) > 0
    first = loaded(tmp_path / "a").isel(trajectory=slice(18)).conductivity
    np.testing.assert_array_equal(first, expected.conductivity.sel(activation=["two_norm"]))


@pytest.mark.parametrize("trouble", ["paused", "none"])
def test_a_build_that_cannot_go_on_says_why(
    cluster, tmp_path, expected, caplog, monkeypatch, trouble
):
    monkeypatch.setattr(worker_checks, "QUIET_SECONDS", 0)

    def pause(dask_worker, paused):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9 if paused else 0.8

    def mend():
        until(
            lambda: {"paused": "every worker is paused", "none": "has none"}[trouble] in caplog.text
        )
        if trouble == "paused":
            cluster.client.run(pause, paused=False)
        else:
            cluster.worker()
            cluster.worker()

    def disturb(tally):
        if helper.ident:
            return
        if trouble == "paused":
            cluster.client.run(pause, paused=True)
        else:
            for process in cluster.processes[1:]:
                if "worker" in process.args:
                    process.kill()
        helper.start()

    helper = threading.Thread(target=mend, daemon=True)
    assert run(slowed(0.002), tmp_path / "a", cluster.client, progress=disturb).failed == 0
    assert ("every worker is paused" if trouble == "paused" else "has none") in caplog.text
    assert_same_results(tmp_path / "a", expected)
    cluster.wait_for(2)


def test_dask_is_silent_until_a_local_cluster_has_closed_and_no_longer(monkeypatch):
    """Dask's own silence ends before its last connection does, which now and then complains."""
    heard, dask_log, close = io.StringIO(), logging.getLogger("distributed"), Cluster._close

    async def close_and_complain(self):
        await close(self)
        dask_log.error("late")

    monkeypatch.setattr(Cluster, "_close", close_and_complain)
    monkeypatch.setattr(dask_log, "handlers", [logging.StreamHandler(heard)])
    with connect(None, workers=1):
        pass
    dask_log.error("afterwards")
    assert heard.getvalue() == "afterwards\n"


def test_the_local_cluster_takes_no_client_without_its_credentials():
    with connect(None, 1) as client:
        client.cluster.sync(client.cluster._correct_state)  # Its list of nannies may lag.
        addresses = [client.scheduler.address, *client.nthreads()]
        addresses += [nanny.address for nanny in client.cluster.workers.values()]
        assert [address.rpartition(":")[0] for address in addresses] == ["tls://127.0.0.1"] * 3
        listening = client.cluster.security.get_listen_args("scheduler")["ssl_context"]
        assert listening.verify_mode == ssl.CERT_REQUIRED
        with pytest.raises(OSError, match=r"Timed out|closed"):
            Client(addresses[0].replace("tls", "tcp"), timeout=0.5, set_as_default=False)
        assert client.submit(abs, -1).result() == 1
