"""What a store held before its filter constants or its format changed, and must hold again.

It is written down before anything is removed, so any later build makes up for one that was stopped.
"""

import io
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cube.analysis.histories import history_of
from cube.sweep.plan.plan import Axes, Counts
from cube.sweep.store.files.limits import OWED
from cube.sweep.store.files.location import Location
from cube.sweep.store.store import Block, CubeStore


@dataclass(frozen=True, eq=False)
class Owed:
    #: In each cell, up to which trajectory there were relaxed states, and histories.
    relaxed: Counts
    histories: Counts
    #: Whether even the measures that are there may be stale.
    remeasure: bool = False

    @classmethod
    def nothing(cls, axes: Axes) -> Self:
        return cls(np.zeros(axes.shape[:3], np.int32), np.zeros(axes.shape[:3], np.int32))

    @classmethod
    def measures(cls, axes: Axes) -> "Owed":
        return replace(cls.nothing(axes), remeasure=True)

    @property
    def needs_runs(self) -> NDArray[np.bool_]:
        """Along `activation`: where more than measuring is owed."""
        return np.asarray((self.relaxed + self.histories).any(axis=(1, 2)))

    def only(self, activations: NDArray[np.bool_]) -> "Owed":
        """The runs that are owed of some activations."""
        chosen = activations[:, None, None]
        return Owed(self.relaxed * chosen, self.histories * chosen)

    def grown(self, axes: Axes) -> "Owed":
        widths = [(0, new - old) for old, new in zip(self.relaxed.shape, axes.shape, strict=False)]
        return Owed(np.pad(self.relaxed, widths), np.pad(self.histories, widths), self.remeasure)

    def __or__(self, other: "Owed | None") -> "Owed":
        if other is None:
            return self
        relaxed = np.maximum(self.relaxed, other.relaxed)
        histories = np.maximum(self.histories, other.histories)
        return Owed(relaxed, histories, self.remeasure or other.remeasure)


def read_owed(store: CubeStore) -> Owed | None:
    if (data := store.location.read(OWED)) is None:
        return None
    try:
        with np.load(io.BytesIO(data)) as saved:
            owed = Owed(saved["relaxed"], saved["histories"], bool(saved["remeasure"]))
        return owed.grown(store.axes)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return Owed.nothing(store.axes)


def write_owed(location: Location, owed: Owed) -> None:
    np.savez_compressed(file := io.BytesIO(), **vars(owed))
    location.write(OWED, file.getvalue())


def settle(store: CubeStore, unpaid: Owed) -> None:
    """Note that all is measured, and that at most these runs are left."""
    if unpaid.needs_runs.any():
        write_owed(store.location, Owed(unpaid.relaxed, unpaid.histories))
    else:
        store.location.delete(OWED)


def extent(store: CubeStore, holds: Callable[[Block], NDArray[np.bool_]]) -> Counts:
    """In each cell, the number of trajectories beyond which none `holds`."""
    counts = np.zeros(store.axes.shape[:3], np.int32)
    for block in store.blocks():
        if (held := holds(block)).any():
            ends = held * np.arange(block[3].start + 1, block[3].stop + 1, dtype=np.int32)
            counts[block[:3]] = np.maximum(counts[block[:3]], ends.max(axis=-1))
    return counts


def stored_relaxed(store: CubeStore) -> Counts:
    chunks = store.relaxed_chunks()
    return extent(store, lambda block: store.is_relaxed(block, chunks))


def stored_histories(store: CubeStore, keeps: Callable[[str, str], bool]) -> Counts:
    """Those under an activation and a filter that `keeps` does not keep."""
    axes = store.axes

    def is_dropped(block: Block) -> NDArray[np.bool_]:
        held = np.zeros([part.stop - part.start for part in block], bool)
        if axes.stored_time and store["status"][block].any():
            for f, name in enumerate(axes.filter):
                if not keeps(axes.activation[block[0].start], name):
                    held |= ~np.isnan(store[history_of("r")][f, *block]).all(axis=-1)
        return held

    return extent(store, is_dropped)
