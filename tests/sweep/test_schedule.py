import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cube.sweep.fill.schedule import SIMULATE, Backlog


def tasks_for(counts):
    places = [(*cell, t) for cell, n in np.ndenumerate(counts) for t in range(n if cell[2] else 1)]
    work = Backlog(np.array(places, np.int32), np.full(len(places), SIMULATE, np.int8))
    return places, [task.places for _, task in work.tasks()]


@given(st.integers(0, 999))
def test_each_trajectory_is_in_one_task_and_lanes_are_full(seed):
    places, tasks = tasks_for(np.random.default_rng(seed).integers(0, 40, (3, 4, 3)))
    assert sorted(map(tuple, np.concatenate(tasks).tolist())) == places
    assert all(len(set(task[:, 0])) == 1 and len(task) <= 16 for task in tasks)
    assert sum(len(task) < 16 for task in tasks) <= 3


def test_baselines_and_a_few_of_every_cell_come_first():
    order = np.concatenate(tasks_for(np.full((2, 16, 3), 50))[1])
    assert (order[:32, 2] == 0).all()
    assert (order[: 32 + 2 * 16 * 2 * 4, 3] < 4).all()
    assert (np.diff(order[:, 3] // 16) >= 0).all()
