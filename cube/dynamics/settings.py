"""The constants of the integration: a sweep file's [dynamics] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cube.errors import InputError
from cube.tomlfile import Table

MAX_STEPS = 1_000_000_000
#: Potentials reach 1/floor, and the two-norm squares them.
_LEAST_FLOOR = {"float64": 1e-100, "float32": 1e-15}


class Dynamics(Table):
    """D ← max(D + dt (f/γ − D) + α √dt ξ, floor), from D0 until t_end. Times are in 1/γ."""

    t_end: float = Field(1000.0, gt=0)
    dt: float = Field(0.05, gt=0, lt=1)
    #: The result is the mean state over this much time before the end.
    average: float = Field(1.0, gt=0)
    gamma: float = Field(1.0, gt=0)
    D0: float = Field(0.5, gt=0)
    floor: float = Field(1e-12, gt=0)
    #: What happens to a negative D before the floor applies: nothing, or D ← |D|.
    boundary: Literal["clip", "reflect"] = "clip"
    precision: Literal["float64", "float32"] = "float64"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.average > self.t_end:
            raise ValueError(
                f"average ({self.average:g}) is above t_end ({self.t_end:g}); lower average"
            )
        self.steps(self.t_end, "t_end")
        self.steps(self.average, "average")
        if self.floor > self.D0:
            raise ValueError(f"D0 ({self.D0:g}) is below floor ({self.floor:g}); raise D0")
        if self.floor < (least := _LEAST_FLOOR[self.precision]):
            raise ValueError(f"floor must be at least {least:g} in {self.precision}")
        return self

    def steps(self, duration: float, name: str = "a duration") -> int:
        """The whole number of steps that is nearest to `duration`."""
        if not 0.5 < duration / self.dt <= MAX_STEPS:
            raise InputError(
                f"{name} ({duration:g}) must be from 1 to {MAX_STEPS:,} steps of dt ({self.dt:g})"
            )
        return round(duration / self.dt)


def rounded(value: float) -> float:
    """An axis value at 12 significant digits, so that it equals the number that a user types."""
    return float(f"{value:.12g}") + 0.0  # Adding 0 turns −0 into 0.
