"""Put back a store's own results after xarray has written over them.

`ds.to_zarr(store, mode="a")` writes every variable of `ds`, in the order of its labels. An opened
cube is sorted, and a store that grew is not, so what xarray wrote may lie under other cells.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cube.sweep.store import lease, verify
from cube.sweep.store.files.chunks import ChunkStore, is_foreign, open_array
from cube.sweep.store.files.location import Location
from cube.sweep.store.owed import Owed, read_owed, write_owed
from cube.sweep.store.store import CubeStore

#: An array is put in order here first, so that a build that is stopped loses nothing.
_STAGE = f"{lease.FOLDER}/in-order"


def restore_order(store: CubeStore) -> None:
    """Under the lease, and while the labels that xarray wrote are still there.

    Where the order is not known, as after a write that was stopped, the chunks are computed again.
    """
    location, stage = store.location, store.location.inside(_STAGE)
    is_incomplete = False
    for name in store.result_forms:
        is_staged = store.was_replaced and stage.read(f"{name}/zarr.json") is not None
        # Even chunks that are in order are written again, or they would later pass for moved.
        if not is_staged and (store.reordered(name) or store.is_overwritten(name)):
            keys = list(location.sizes(f"{name}/c"))
            foreign = [key for key in keys if is_foreign(location.read(key) or b"")]
            is_known = foreign == keys and store.written_order(name)
            if foreign and store.reordered(name) and not is_known:
                write_owed(location, Owed.measures(store.axes) | read_owed(store))
                for key in foreign:
                    location.delete(key)
                is_incomplete = True
            elif is_staged := bool(foreign):
                _copy_in_order(store, name, stage)
        if is_staged:
            _replace_chunks(location, name, stage)
    if is_incomplete:
        verify.check_states(CubeStore(location, writable=True))


def clear_stage(location: Location) -> None:
    """Once the root is the store's own again."""
    location.delete(_STAGE)


def _copy_in_order(store: CubeStore, name: str, stage: Location) -> None:
    stage.delete(name)
    metadata, form = store.metadata[name], store.result_forms[name]
    source, target = (
        open_array(ChunkStore(place, store.metadata, read_only=False), name, metadata)
        for place in (store.location, stage)
    )
    places = [np.arange(size) for size in form.shape]
    for dim, written in store.reordered(name).items():
        places[form.dims.index(dim)] = pd.Index(store.axes.labels(dim)).get_indexer(written)
    for region in _regions(store.location, name, form.chunks):
        moved = tuple(along[part] for along, part in zip(places, region, strict=True))
        target.oindex[moved] = source[region]
    stage.write(f"{name}/zarr.json", store.location.read(f"{name}/zarr.json") or b"{}")


def _regions(location: Location, name: str, chunks: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    for key in location.sizes(f"{name}/c"):
        if all(map(str.isdigit, numbers := key.split("/")[2:])):
            corner = np.array(numbers, int) * chunks
            yield tuple(map(slice, corner, corner + chunks))


def _replace_chunks(location: Location, name: str, stage: Location) -> None:
    staged = stage.sizes(f"{name}/c")
    for key in staged:
        location.write(key, stage.read(key) or b"")
    for key in location.sizes(f"{name}/c").keys() - staged.keys():
        location.delete(key)
