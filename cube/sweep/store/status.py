"""How far a cube is filled."""

from dataclasses import dataclass

import numpy as np

from cube.dynamics.labels import DONE, FAILED, PENDING
from cube.sweep.store.index import read_failures
from cube.sweep.store.store import CubeStore


@dataclass(frozen=True)
class Status:
    #: By activation: the trajectories that are done, pending and failed.
    counts: dict[str, tuple[int, int, int]]
    size: int
    #: The cause, by (activation, I0, alpha, trajectory).
    failures: dict[tuple[str, float, float, int], str]


def status_of(store: CubeStore) -> Status:
    counts = np.zeros((len(store.axes.activation), 3), int)
    for block in store.blocks():
        status = store["status"][block]
        counts[block[0]] += [np.count_nonzero(status == code) for code in (DONE, PENDING, FAILED)]
    return Status(
        {
            name: tuple(row)
            for name, row in zip(store.axes.activation, counts.tolist(), strict=True)
        },
        sum(store.location.sizes().values()),
        {store.label(place): cause for place, cause in read_failures(store).items()},
    )
