"""What every reader returns: named columns whose rows remember where they came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cube.errors import InputError, notices
from cube.network import limits
from cube.network.graph import Floats

Names = NDArray[np.object_]


def notify(source: object, count: int, text: str) -> None:
    """Say in one line that a rule applied `count` times, if it applied at all."""
    if count:
        notices.warning("%s: %s: %s", source, text, f"{count:,}")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by role. An empty cell is "" among names and NaN among numbers."""

    source: str
    #: What a message calls each row, such as its line number.
    rows: Sequence[object]
    columns: Mapping[str, NDArray]
    #: The headers of columns that have no role.
    unused: tuple[str, ...] = ()
    row_word: str = "row"

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    def row(self, index: int) -> str:
        return f"{self.row_word} {self.rows[index]}"

    def refuse(self, wrong: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
        """Raise for the first row that is `wrong`, with `cause(index)` as the reason."""
        if wrong.any():
            index, count = int(wrong.argmax()), int(wrong.sum())
            more = f" (and {count - 1:,} more)" if count > 1 else ""
            raise InputError(f"{self.source}, {self.row(index)}{more}: {cause(index)}")

    def refuse_repeats(self, keys: NDArray, cause: Callable[[int, int], str]) -> None:
        """Raise for the first row whose key an earlier row has, with `cause(index, earlier)`."""
        seen: dict[object, int] = {}
        first = np.array([seen.setdefault(key, i) for i, key in enumerate(keys.tolist())])
        self.refuse(first != np.arange(len(keys)), lambda i: cause(i, int(first[i])))

    def names(self, role: str) -> Names:
        values = self.columns[role]
        self.refuse(values == "", lambda _: f"{role} is missing")
        return values

    def numbers(self, role: str) -> Floats:
        values = self.columns[role]
        self.refuse(np.isnan(values), lambda _: f"{role} is missing")
        self.refuse(
            np.abs(values) > limits.MAGNITUDE,
            lambda i: f"{role} {values[i]:g} is past the limit of {limits.MAGNITUDE:g}",
        )
        return values

    def amounts(self, role: str) -> Floats:
        """Numbers that cannot be negative: lengths and weights."""
        values = self.numbers(role)
        self.refuse(values < 0, lambda i: f"{role} {values[i]:g} is negative")
        self.refuse(
            (values > 0) & (values < 1 / limits.MAGNITUDE),
            lambda i: f"{role} {values[i]:g} is below the limit of {1 / limits.MAGNITUDE:g}",
        )
        return values

    def weights(self) -> Floats:
        if self.has("weight"):
            return self.amounts("weight")
        self.note_default("weight", "every weight is 1")
        return np.ones(len(self))

    def points(self) -> Floats:
        """(x, y) rows."""
        return np.column_stack([self.numbers("x"), self.numbers("y")])

    def degrees(self) -> tuple[Floats, Floats]:
        """Latitude and longitude."""
        lat, lon = self.numbers("lat"), self.numbers("lon")
        self.refuse(
            np.abs(lat) > 90,
            lambda i: f"latitude {lat[i]:g} is not within ±90°; are lat and lon swapped?",
        )
        self.refuse(np.abs(lon) > 360, lambda i: f"longitude {lon[i]:g} is not within ±360°")
        return lat, lon

    def note_default(self, role: str, outcome: str) -> None:
        """Say that `role` took its default, if an ignored column may have been meant for it."""
        if self.unused:
            ignored = ", ".join(map(repr, self.unused[:6]))
            notices.warning(
                "%s: no %s column, so %s; ignored %s (name one %r to use it)",
                *(self.source, role, outcome, ignored, role),
            )
