"""Tell a chunk that was never written from one that a server forbids.

S3 answers 403 for both, unless the reader may list its files. The store's other chunks then decide.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from cube.analysis.histories import history_of
from cube.dynamics.labels import DONE
from cube.sweep.plan.plan import STATES, planned_counts
from cube.sweep.store.files.location import Location
from cube.sweep.store.files.remote import Forbidden
from cube.sweep.store.schema import CHUNK, Header, result_forms

#: So many chunks of relaxed states are asked for, as signs that their measures exist.
_SAMPLE = 16


def was_never_written(
    location: Location, header: Header, array: Callable[[str], Any], key: str
) -> bool:
    """Of a chunk on a server that `hides_absence`. `array` gives the store's arrays by name."""
    axes = header.axes
    forms = result_forms(axes, header.measures, n_edges=1)
    name, _, *numbers = key.split("/")
    if name not in forms:
        return False
    form, place = forms[name], "/".join(numbers)
    along = {
        dim: slice(int(number) * size, (int(number) + 1) * size)
        for dim, number, size in zip(form.dims, numbers, form.chunks, strict=True)
    }
    block = tuple(along[dim] for dim in forms["status"].dims)
    if name == "status":
        return not any(_is_readable(location, f"r/c/{f}/{place}") for f in range(len(axes.filter)))
    done = np.argwhere(array("status")[block] == DONE) + [part.start for part in block]
    if name == STATES[0]:
        return header.thinned or not len(done)
    if name == STATES[1]:
        relaxed = array("r")[axes.relaxing.argmax(), *block]
        return header.thinned or bool(np.isnan(relaxed).all())
    is_measure, relaxes = name in header.measures, axes.relaxing[along["filter"]].item()
    if not len(done) or (relaxes and not is_measure):
        return True
    # The measures of a trajectory are written together, and so are their histories.
    siblings = header.measures[:3]
    keys = [f"{other if is_measure else history_of(other)}/c/{place}" for other in siblings]
    if relaxes:
        chunks = np.unique(done // (1, 1, 1, CHUNK), axis=0)
        for chunk in chunks[:: -(-len(chunks) // _SAMPLE)]:
            keys.append("/".join(map(str, [STATES[1], "c", *chunk, 0])))
    elif is_measure:
        return False
    elif set(axes.stored_time[along["stored_time"]]) & set(header.settings.times):
        # An earlier sweep's trajectories need not have a history, but the latest one's do.
        counts = planned_counts(header.settings, axes, most=True)
        if (done[:, 3] < counts[*done[:, :3].T]).any():
            return False
    return not any(_is_readable(location, sign) for sign in keys)


def hides_absence(location: Location) -> bool:
    """Whether the server also forbids a file that cannot be there."""
    try:
        location.read("status/c/none")
    except Forbidden:
        return True
    return False


def _is_readable(location: Location, key: str) -> bool:
    with contextlib.suppress(Forbidden):
        return location.read(key) is not None
    return False
