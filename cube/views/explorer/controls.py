"""The explorer's menus and its slider, and their state as the page's address holds it."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import urlencode

import panel as pn

#: Panel renamed this parameter of its widgets.
LABEL = "label" if "label" in pn.widgets.Select.param else "name"
MARGIN = (2, 5)


def menu(name: str) -> Any:
    return pn.widgets.Select(**{LABEL: name}, width=80, margin=MARGIN)


def offer(
    widget: Any,
    options: Mapping[str, Any] | Sequence[Any],
    default: Any = None,
    wanted: str | None = None,
) -> None:
    """Set a menu's options, and make it wide enough for each.

    Its value is the one whose text is `wanted`, or else stays, or is the default, or the first.
    """
    choices = (
        dict(options) if isinstance(options, Mapping) else {str(each): each for each in options}
    )
    values = list(choices.values())
    asked = [each for each in values if str(each) == wanted]
    value = next(each for each in (*asked, widget.value, default, values[0]) if each in values)
    longest = max(map(len, [*choices, getattr(widget, LABEL)]))
    widget.param.update(options=choices, value=value, width=max(70, 44 + round(7.4 * longest)))


class Address:
    """The query of the page's address. What it said at first is taken once, key by key."""

    def __init__(self, query: Mapping[str, str], location: Any = None) -> None:
        self._unused, self._location = dict(query), location

    @property
    def is_blank(self) -> bool:
        return not self._unused

    def take(self, key: str) -> str | None:
        return self._unused.pop(key, None)

    def suggest(self, values: Mapping[str, Any]) -> None:
        self._unused = {key: str(value) for key, value in values.items()} | self._unused

    def keep(self, state: Mapping[str, Any]) -> None:
        self._unused.clear()
        if self._location is not None:
            self._location.search = "?" + urlencode(
                {key: str(value) for key, value in state.items()}
            )
