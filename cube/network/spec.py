"""The keys of a network file."""

from typing import Annotated, Any, Final, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from cube.network import limits
from cube.tomlfile import Table

#: The value of `terminals` that makes every node one.
ALL: Final = "all"


class Source(Table):
    """A data file, and what it cannot say about itself."""

    file: str = Field(min_length=1)
    #: Roles by position, for a file without a header; or the header of each role.
    columns: list[str] | dict[str, str] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    #: The name of the first node, in a nodes file that has no names.
    numbered_from: int | None = Field(None, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, value: Any) -> Any:
        if not isinstance(value, str | dict | cls):
            raise ValueError('should be a path, or a table such as { file = "data.csv" }')
        return {"file": value} if isinstance(value, str) else value

    @field_validator("columns", mode="before")
    @classmethod
    def _check_columns(cls, value: Any) -> Any:
        parts = list(value.values()) if isinstance(value, dict) else value
        if not (parts and isinstance(parts, list) and all(isinstance(p, str) for p in parts)):
            raise ValueError('should be like ["u", "v"], or like { length = "km" }')
        return value


def _as_block(value: Any) -> Any:
    if not (
        isinstance(value, list | tuple)
        and len(value) in (2, 4)
        and all(type(part) is int for part in value)
    ):
        raise ValueError("should be a cell [x, y] or a rectangle [x0, y0, x1, y1] of whole numbers")
    return (*value, *value)[:4]


#: Two opposite corners, both included.
Block = Annotated[tuple[int, int, int, int], BeforeValidator(_as_block)]


class Grid(Table):
    nx: int = Field(ge=1, le=limits.NODES)
    ny: int = Field(ge=1, le=limits.NODES)
    diagonals: bool = True
    #: Scale the terminals' coordinates onto the grid even where x and y could be read as cells.
    project: bool = False
    blocked: list[Block] = Field(default_factory=list)
    blocked_cells: Source | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.nx * self.ny > limits.NODES:
            raise ValueError(
                f"{self.nx * self.ny:,} cells are more than the limit of {limits.NODES:,} nodes"
            )
        return self


class Jitter(Table):
    seed: int = Field(ge=0, lt=2**64)
    cells: int = Field(1, ge=0, le=100)


class NetworkFile(Table):
    grid: Grid | None = None
    edges: Source | None = None
    nodes: Source | None = None
    terminals: Source | None = None
    demands: Source | None = None
    jitter: Jitter | None = None

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if (self.grid is None) == (self.edges is None):
            raise ValueError("give either 'grid' or 'edges'")
        if self.grid and self.nodes:
            raise ValueError("'nodes' goes with 'edges'; a grid's places are its 'terminals'")
        if self.grid and not self.terminals:
            raise ValueError("a grid needs 'terminals', a file of places")
        if self.edges and self.jitter:
            raise ValueError("'jitter' moves terminals between cells, so it needs a 'grid'")
        for key in ("edges", "terminals", "demands"):
            source = getattr(self, key)
            if source and source.numbered_from is not None:
                raise ValueError(f"{key}: 'numbered_from' belongs to 'nodes'")
        return self
