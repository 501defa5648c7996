"""The cube's index: `status`, the measures, and the causes of failures.

Conductivities are the truth, and the index follows them. What it misses after a crash is only
measured again.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cube.dynamics.labels import DONE, FAILED, NOT_PLANNED, PENDING
from cube.network.graph import Floats
from cube.sweep.plan.plan import Counts
from cube.sweep.store import lease
from cube.sweep.store.schema import BLOCK
from cube.sweep.store.store import Block, CubeStore

_FAILURES = f"{lease.FOLDER}/failures.json"

Place = tuple[int, ...]


class IndexEntries(NamedTuple):
    """What a task found out about its trajectories."""

    #: (trajectory, 4): positions along activation, I0, alpha and trajectory.
    places: NDArray[np.int32]
    status: NDArray[np.uint8]
    #: (trajectory, filter, measure), along the store's filters and measures.
    values: Floats
    causes: dict[Place, str]
    simulated: int = 0


def wanted_in(block: Block, counts: Counts) -> NDArray[np.bool_]:
    return np.arange(block[3].start, block[3].stop) < counts[block[:3]][..., None]


def with_plan(status: NDArray[np.uint8], wanted: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Pending is what is wanted and not yet tried. What was tried keeps its status."""
    untried = (status == NOT_PLANNED) | (status == PENDING)
    return np.where(untried, wanted * np.uint8(PENDING), status)


def mark_plan(store: CubeStore, counts: Counts) -> None:
    for block in store.blocks():
        old = store["status"][block]
        new = with_plan(old, wanted_in(block, counts))
        if (new != old).any():
            store["status"][block] = new


def record(store: CubeStore, results: Sequence[IndexEntries]) -> None:
    """Write results into the index. `status` goes last, so that done implies measured."""
    places, status, values = (np.concatenate([each[i] for each in results]) for i in range(3))
    causes = read_failures(store)
    before = dict(causes)
    for place in map(tuple, places.tolist()) if causes else ():
        causes.pop(place, None)
    for result in results:
        causes |= result.causes
    if causes != before:
        rows = [[*place, cause] for place, cause in causes.items()]
        store.location.write(_FAILURES, json.dumps(rows).encode())

    corners, group = np.unique(places // BLOCK * BLOCK, axis=0, return_inverse=True)
    for number, corner in enumerate(corners):
        block = tuple(slice(int(a), int(a + n)) for a, n in zip(corner, BLOCK, strict=True))
        here = group == number
        inside = tuple((places[here] - corner).T)
        for m, name in enumerate(store.header.measures):
            stored = store[name][:, *block]
            stored[:, *inside] = values[here, :, m].T
            store[name][:, *block] = stored
        stored = store["status"][block]
        # A task that could not run says nothing against what an earlier one stored.
        lost = (status[here] == FAILED) & (stored[inside] == DONE)
        stored[inside] = np.where(lost, DONE, status[here])
        store["status"][block] = stored


def blank(
    store: CubeStore, places: NDArray[np.int32], status: int, cause: str = ""
) -> IndexEntries:
    """A result without measures."""
    shape = (len(places), len(store.axes.filter), len(store.header.measures))
    causes = dict.fromkeys(map(tuple, places.tolist()), cause) if cause else {}
    return IndexEntries(
        places, np.full(len(places), status, np.uint8), np.full(shape, np.nan), causes
    )


def read_failures(store: CubeStore) -> dict[Place, str]:
    try:
        rows = json.loads(store.location.read(_FAILURES) or b"[]")
        return {tuple(row[:4]): row[4] for row in rows}
    except ValueError:  # A damaged list only loses causes, which the next attempt finds again.
        return {}
