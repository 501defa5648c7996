import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import cube
from cube.sweep.fill.schedule import Task
from cube.sweep.fill.tasks import WorkerSetup, run_task
from cube.sweep.store import lease
from cube.sweep.store.location import Location
from tests.sweeps import loaded, small

ELSEWHERE = {"machine": "node7", "pid": 12, "born": 0, "token": "", "brief": False}


def test_brief_writers_take_turns(tmp_path):
    location, inside = Location.of(tmp_path), []

    def write(_):
        with lease.hold(location, brief=True) as held:
            inside.append(held)
            time.sleep(0.002)
            assert inside == [held]
            return inside.pop().epoch

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(write, range(30))) == list(range(1, 31))


def test_a_silent_builder_on_another_machine_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 0.2)
    Location.of(tmp_path).write(f"{lease.FOLDER}/lease-4", json.dumps(ELSEWHERE).encode())
    with lease.hold(Location.of(tmp_path)) as held:
        assert held.epoch == 5


def test_a_live_builder_on_another_machine_is_not(tmp_path):
    location, stop = Location.of(tmp_path), threading.Event()

    def beat():
        state = ELSEWHERE | {"beat": time.time()}
        location.write(f"{lease.FOLDER}/lease-4", json.dumps(state).encode())

    def heart():
        while not stop.wait(0.05):
            beat()

    beat()
    with ThreadPoolExecutor() as pool:
        pool.submit(heart)
        try:
            with pytest.raises(cube.InputError, match="process 12 on node7"), lease.hold(location):
                pass
        finally:
            stop.set()


def test_the_task_of_a_replaced_builder_writes_nothing(tmp_path):
    import numpy as np

    cube.lazy_cube(small(), tmp_path)
    with lease.hold(Location.of(tmp_path)) as old:
        pass
    with (
        lease.hold(Location.of(tmp_path)),
        pytest.raises(cube.WorkError, match="taken the store over"),
    ):
        run_task(old, WorkerSetup("compiled"), Task(np.array([[0, 0, 0, 0]]), False))
    assert loaded(tmp_path).conductivity.isnull().all()
