"""Turn columns of raw text into a table of names and numbers."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cube.errors import InputError
from cube.network.readers.columns import NUMERIC
from cube.network.readers.numbers import parse_numbers
from cube.network.table import Names, Table

# East Asian keyboards type full-width digits. NFKC would also turn 2² into 22.
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Control codes and halves of characters, which no XML or UTF-8 file can hold.
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def tidy(cell: str) -> str:
    """A cell without stray or invisible spaces, and with one spelling of each accent."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.replace("\u200b", ""))
    cell = " ".join(cell.split())
    return cell if cell.isprintable() else _UNWRITABLE.sub("", cell)


def _narrow(cells: Names) -> Names:
    return np.array([cell if cell.isascii() else cell.translate(_WIDE) for cell in cells], object)


def fill(
    empty: Table,
    texts: Mapping[str, Sequence[str]],
    decimal: str | None = ".",
    delimiter: str = "",
) -> Table:
    """`empty` with the columns `texts`. Without a `decimal` mark, the cells must show it."""
    if not len(empty):
        raise InputError(f"{empty.source}: holds no data")
    cells = {role: np.array([tidy(c) for c in column], object) for role, column in texts.items()}
    numeric = {role: _narrow(column) for role, column in cells.items() if role in NUMERIC}
    table = replace(empty, columns=cells | parse_numbers(empty, numeric, decimal, delimiter))
    table.refuse_totals()
    return table
