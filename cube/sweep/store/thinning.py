"""Which networks a thin pack keeps."""

from collections.abc import Iterator

import numpy as np

from cube.sweep.plan.plan import Counts

THIN_NETWORKS = 400


def quota_of(networks: int | None, maps: int) -> int:
    """The share of each of `maps`. Unless none is wanted, a run and its baseline stay."""
    if networks == 0:
        return 0
    return max(2, (networks or THIN_NETWORKS) // max(maps, 1))


def preferred_cells(planned: Counts) -> Iterator[tuple[int, int]]:
    """The (I0, alpha) positions of one activation, by how much their trajectory 0 is wanted.

    The α with the most trajectories comes first, and each noisy cell after its baseline. The order
    follows the plan alone, so thin packs of a sweep's parts merge into the thin pack of the whole.
    """
    rows = 1 + np.argsort(-planned[:, 1:].sum(axis=0), kind="stable")
    noisy = ((i, j) for j in rows.tolist() for i in np.flatnonzero(planned[:, j]).tolist())
    cells = [cell for i, j in noisy for cell in ((i, 0), (i, j))]
    yield from dict.fromkeys([*cells, *((i, 0) for i in np.flatnonzero(planned[:, 0]).tolist())])
