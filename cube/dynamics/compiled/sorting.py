"""Batcher's odd-even merge sort: comparisons fixed in advance, so that they vectorise."""

from collections.abc import Iterator

#: M. W. Green's network for 16 values, which takes 60 comparisons where Batcher's takes 63.
_GREEN = [
    *((i, i + bit) for bit in (1, 2, 4, 8) for i in range(16) if not i & bit),
    *((5, 10), (6, 9), (3, 12), (13, 14), (7, 11), (1, 2), (4, 8)),
    *((1, 4), (7, 13), (2, 8), (11, 14), (5, 6), (9, 10)),
    *((2, 4), (11, 13), (3, 8), (7, 12), (6, 8), (10, 12), (3, 5), (7, 9)),
    *((3, 4), (5, 6), (7, 8), (9, 10), (11, 12), (6, 7), (8, 9)),
]


def comparators(count: int) -> list[tuple[int, int]]:
    """Pairs (i, j), i < j. Putting each pair in order, in turn, sorts `count` values."""
    size = 1 << (count - 1).bit_length()
    # The values that would pad `count` to a power of two are infinite, and never move.
    return [(i, j) for i, j in _sort(range(size)) if j < count]


def _sort(wires: range) -> Iterator[tuple[int, int]]:
    if len(wires) == 16:
        yield from ((wires[i], wires[j]) for i, j in _GREEN)
    elif len(wires) > 1:
        half = len(wires) // 2
        yield from _sort(wires[:half])
        yield from _sort(wires[half:])
        yield from _merge(wires)


def _merge(wires: range) -> Iterator[tuple[int, int]]:
    if len(wires) == 2:
        yield wires[0], wires[1]
    else:
        yield from _merge(wires[::2])
        yield from _merge(wires[1::2])
        yield from zip(wires[1:-1:2], wires[2::2], strict=True)
