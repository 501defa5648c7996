"""Real `dask scheduler` and `dask worker` processes on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client


def until(condition):
    """Wait for something that must happen. A hang ends at pytest's timeout."""
    while not (value := condition()):
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, self.s3_port = folder, [], free_port()
        self.env = {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.s3_port}",
            "NO_PROXY": "127.0.0.1",
        }

    def start(self, *arguments, **env):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": self.folder}
        command, env = [sys.executable, "-m", *map(str, arguments)], os.environ | self.env | env
        self.processes.append(subprocess.Popen(command, env=env, **quiet))
        return self.processes[-1]

    def dask(self, *arguments, **env):
        local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        return self.start("dask", *arguments, *local, "--scheduler-file", "scheduler.json", **env)

    def worker(self, **env):
        return self.dask("worker", "--nthreads", 1, "--no-nanny", **env)

    def wait_for(self, workers):
        until(lambda: len(self.client.nthreads()) == workers)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    own = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        own.dask("scheduler", "--port", 0)
        own.worker()
        own.worker()
        file = own.folder / "scheduler.json"
        until(lambda: file.exists() and file.read_text().endswith("}"))
        own.address = json.loads(file.read_text())["address"]
        with Client(own.address, set_as_default=False) as own.client:
            own.wait_for(2)
            yield own
    finally:
        for process in own.processes:
            process.kill()
            process.wait()
