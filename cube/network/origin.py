"""Advice that shows the very line to write in a network file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Origin:
    """The line of a network file that names a table, so that advice can show it amended."""

    key: str = ""
    #: Empty for a table that was given in Python.
    options: Mapping[str, Any] = field(default_factory=dict)

    def with_column(self, role: str, title: str) -> str:
        if not self.options:
            return f".rename(columns={{{title!r}: {role!r}}})"
        return self.amended(columns={**self.options.get("columns", {}), role: title})

    def with_crs(self, crs: str) -> str:
        if not self.options:
            return f"columns called lon and lat, or a GeoDataFrame or graph whose crs is {crs!r}"
        return self.amended(crs=crs)

    def amended(self, **changes: Any) -> str:
        return f"{self.key} = {_as_toml({**self.options, **changes})}"


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_as_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
