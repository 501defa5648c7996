"""A small copy of a cube, to pass around: all its measures, and few of its conductivities."""

import dataclasses

import numpy as np

from cube.dynamics.labels import DONE
from cube.errors import InputError
from cube.sweep.store.growth import commit
from cube.sweep.store.location import Location
from cube.sweep.store.store import CubeStore, read_header


def thin(source: Location, target: Location, **labels: str) -> None:
    """Keep the conductivities of trajectory 0 in the noisy cells, and of those cells' baselines.

    `labels` may give the copy its own `name` and `note`.
    """
    if read_header(target):
        raise InputError(f"{target} already holds a cube; remove it first")
    full = CubeStore(source)
    settings = full.header.settings.model_copy(update=labels)
    header = dataclasses.replace(full.header, settings=settings, thinned=True)
    copy = commit(target, header, full.network)
    for name in (*full.header.measures, "status"):
        for key in source.sizes(f"{name}/c"):
            target.write(key, source.read(key) or b"")
    done = full["status"][..., 0] == DONE
    done[:, :, 0] &= done[:, :, 1:].any(axis=2)
    for cell in map(tuple, np.argwhere(done).tolist()):
        copy["conductivity"][*cell, 0] = full["conductivity"][*cell, 0]
