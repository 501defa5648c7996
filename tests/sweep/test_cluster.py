"""Builds that are disturbed, on real processes. Each must end as the undisturbed cube."""

import contextlib
import functools
import multiprocessing
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr

import cube
from cube.cli import main
from cube.sweep.fill import driver
from cube.sweep.store.location import Location
from cube.sweep.store.store import read_header
from tests.sweep.conftest import until
from tests.sweeps import SIZE, assert_same_results, loaded, run, small, written

# Forked from a process that has the imports behind it, a builder starts at once.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    ["cube.cli.building", "cube.sweep.fill.cluster", "cube.sweep.fill.driver"]
)


def builder(arguments, writes=None, file_limit=None):
    """`cube build`, killed at one of its writes of metadata, or with a limit on file sizes."""
    real, left = Location.write, iter(range(writes or 0))

    def write(location, key, data):
        if writes is not None and next(left, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
        real(location, key, data)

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
            before = read_header(Location.of(store))
            (process := start_builder(sweep, *where, writes=writes)).join()
            assert process.exitcode == -signal.SIGKILL
            assert read_header(Location.of(store)) == before
        for _ in range(3):
            process = start_builder(sweep, *where)
            process.join(rng.uniform(0.1, 1.5))
            process.kill()
            process.join()
        kept = stored(store) if read_header(Location.of(store)) else 0
        simulated = run(sweep, store, cluster.client).simulated
        assert simulated <= stored(store) - kept
    assert_same_results(store, expected)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "sigkill"])
def test_a_local_build_is_stopped_as_a_whole(cluster, tmp_path, expected, stop):
    """`two_norm` would take hours here, so the build can only end if it drops that work."""
    (tmp_path / "own.py").write_text(
        "import time\ndef f(Q):\n    time.sleep(60 * (Q.shape[1] > 2))\n    return Q"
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
        seen.append([chunk for task in self._flying.values() for chunk in task.chunks()])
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
    """A third worker, on which another folder stands in for the package."""
    worker = cluster.worker(PYTHONPATH=str(folder))
    try:
        cluster.wait_for(3)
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


def test_a_cube_on_s3(cluster, expected, monkeypatch):
    import socket

    import fsspec

    for name, value in cluster.env.items():
        monkeypatch.setenv(name, value)
    cluster.start("moto.server", "-H", "127.0.0.1", "-p", cluster.s3_port)

    def serving():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", cluster.s3_port)) == 0

    until(serving)
    s3, url = fsspec.filesystem("s3"), "s3://cubes/small.zarr"
    s3.mkdir("cubes")
    assert run(small({"I0": 0.5}), url, cluster.address).simulated == SIZE // 2
    s3.pipe(f"{url}/conductivity/c/0/0/1/1/0", b"garbage")
    assert run(small(), url, cluster.address, check=True).simulated == SIZE // 2 + 2
    assert_same_results(url, expected)
    assert xr.open_zarr(url).r.count().compute() == 2 * SIZE
    with pytest.raises(FileExistsError):
        Location.of(url).create("zarr.json", b"")
