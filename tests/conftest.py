import gc
import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, so BLAS threads would only fight. NumPy is not imported yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each full collection walks every object of every imported library, so have fewer of them.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the kernels before the tests fan out, or every process would do so at once."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        script = "import cube; cube.simulate('tokyo', 'relu', 1, 1, 17, t_end=1, precision='{}')"
        commands = [[sys.executable, "-c", script.format(p)] for p in ("float64", "float32")]
        for process in list(map(subprocess.Popen, commands)):
            process.wait()


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback."""
    import dask
    from distributed import Client, LocalCluster

    from cube.sweep.fill.cluster import QUIET

    ports = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(QUIET):  # Or, even idle, it would take a fifth of a core from the tests.
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **ports)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def undisturbed(client, tmp_path_factory):
    """The folder of the small sweep's cube, built in one go. Not to be changed."""
    from tests.sweeps import run, small

    store = tmp_path_factory.mktemp("undisturbed") / "small.zarr"
    run(small(), store, client)
    return store


@pytest.fixture(scope="session")
def expected(undisturbed):
    from tests.sweeps import loaded

    return loaded(undisturbed)


@pytest.fixture
def built(undisturbed, tmp_path):
    """A copy of that cube, to be changed."""
    return shutil.copytree(undisturbed, tmp_path / "small.zarr")
