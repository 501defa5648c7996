"""Numbers as spreadsheets write them: with either decimal mark, and with grouped thousands."""

import re
from collections.abc import Mapping
from functools import partial

import numpy as np

from cube.errors import notices
from cube.network.graph import Floats
from cube.network.table import Names, Table

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
_SPACERS = " '’\xa0\u202f\u2009"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    decimal: str.maketrans({decimal: ".", "−": "-"} | dict.fromkeys(group + _SPACERS))
    for decimal, group in (".,", ",.")
}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def is_blank(text: str) -> bool:
    return text.lower() in _MISSING


def parse_numbers(
    table: Table, texts: Mapping[str, Names], decimal: str | None, delimiter: str
) -> dict[str, Floats]:
    """The columns `texts` of `table` as numbers, NaN where a cell is empty."""
    mark = decimal or _shown_mark(texts) or _assumed_mark(table, texts, delimiter)
    return {role: _parse(table, role, cells, mark) for role, cells in texts.items()}


def _shown_mark(texts: Mapping[str, Names]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cells in texts.values():
        for cell in cells:
            if "." in cell or "," in cell:
                marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    return marks[0]
    return None


def _assumed_mark(table: Table, texts: Mapping[str, Names], delimiter: str) -> str:
    """The mark where no cell shows it: all that have one are like 1.234 or 1,234."""
    usual, other = (",", ".") if delimiter == ";" else (".", ",")
    for role, cells in texts.items():
        doubtful = np.array([other in cell and is_number(cell) for cell in cells], bool)
        table.refuse(doubtful, partial(_ambiguity, role, cells))
    if usual == "," and any("," in cell for cells in texts.values() for cell in cells):
        notices.warning(
            '%s: commas read as decimal marks; if they group thousands, give decimal = "."',
            table.source,
        )
    return usual


def _ambiguity(role: str, cells: Names, index: int) -> str:
    return (
        f"{role} {cells[index]!r} may have decimals or grouped thousands; "
        'give the file\'s decimal mark, as decimal = "." or decimal = ","'
    )


def _parse(table: Table, role: str, cells: Names, mark: str) -> Floats:
    match, to_python = _PATTERNS[mark].fullmatch, _TO_PYTHON[mark]
    values = np.array([float(c.translate(to_python)) if match(c) else np.nan for c in cells], float)
    wrong = np.isnan(values)
    wrong[wrong] = [not is_blank(cell) for cell in cells[wrong]]

    def cause(index: int) -> str:
        hint = f" with this file's decimal mark {mark!r}" if is_number(cells[index]) else ""
        return f"{role} {cells[index]!r:.60} is not a number{hint}"

    table.refuse(wrong, cause)
    return values
