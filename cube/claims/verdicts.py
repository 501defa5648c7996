"""Checks, and the rules that turn an interval into a verdict."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

HOLDS, UNDECIDED, FAILS = "holds", "not enough data", "does not hold"
#: Of a whole claim, of which some parts hold and others do not, or are undecided.
IN_PART = "holds in part"
#: A relative difference below this counts as none.
MARGIN = 0.02
#: No verdict rests on fewer trajectories.
LEAST = 8

_SEVERITY = (HOLDS, UNDECIDED, FAILS)


@dataclass(frozen=True)
class Effect:
    """A size with its 95 % interval, and how many trajectories it rests on."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    n: int = 0

    @classmethod
    def exact(cls, value: float, n: int) -> "Effect":
        """Of noiseless runs, which have no sampling error."""
        return cls(value, value, value, n)

    @classmethod
    def around(cls, value: float, error: float, freedom: float, n: int) -> "Effect":
        reach = stats.t.ppf(0.975, freedom) * error if n >= LEAST else np.nan
        return cls(value, value - reach, value + reach, n)

    @classmethod
    def mean_of(cls, sample: ArrayLike) -> "Effect":
        values = np.asarray(sample, float)
        values = values[np.isfinite(values)]
        if (n := len(values)) < 2:
            return cls(n=n)
        return cls.around(values.mean(), values.std(ddof=1) / np.sqrt(n), n - 1, n)

    @classmethod
    def share(cls, hits: int, n: int) -> "Effect":
        """With Clopper and Pearson's exact interval."""
        if not n:
            return cls()
        low, high = stats.binomtest(hits, n).proportion_ci()
        return cls(hits / n, low, high, n)

    def negligible(self) -> str:
        if self.low >= -MARGIN and self.high <= MARGIN:
            return HOLDS
        return FAILS if self.low > MARGIN or self.high < -MARGIN else UNDECIDED

    def above(self, level: float) -> str:
        return HOLDS if self.low > level else FAILS if self.high <= level else UNDECIDED

    def below(self, level: float) -> str:
        return HOLDS if self.high < level else FAILS if self.low >= level else UNDECIDED


@dataclass(frozen=True)
class Check:
    label: str
    effect: Effect = Effect()
    verdict: str = UNDECIDED
    #: The part of the claim that it tests, where that has several.
    part: str = ""
    #: "change" is relative, and cannot be below −100 %. A "share" is from 0 to 1.
    unit: Literal["change", "difference", "share", "number"] = "change"

    def __post_init__(self) -> None:
        if self.unit == "change" and self.effect.low < -1 <= self.effect.value:
            object.__setattr__(self, "effect", dataclasses.replace(self.effect, low=-1.0))


def of_part(part: str, checks: Iterable[Check]) -> list[Check]:
    return [dataclasses.replace(check, part=part) for check in checks]


@dataclass(frozen=True)
class Panel:
    """Curves for a claim's figure: a table with the columns curve, x, y and maybe low and high."""

    title: str
    x: str
    y: str
    points: pd.DataFrame
    #: The x and y of the point that a check quotes.
    quoted: tuple[float, float] | None = None


@dataclass(frozen=True)
class Claim:
    letter: str
    statement: str
    rule: str
    checks: Sequence[Check]
    #: Without any, the figure shows the checks' intervals.
    panels: Sequence[Panel] = ()
    #: Further rows to show, on which the verdict does not rest.
    details: Sequence[Check] = field(default=())

    @property
    def parts(self) -> dict[str, str]:
        """Each part's verdict: that of its worst check."""
        found: dict[str, str] = {}
        for check in self.checks:
            found[check.part] = max(
                found.get(check.part, HOLDS), check.verdict, key=_SEVERITY.index
            )
        return found

    @property
    def verdict(self) -> str:
        verdicts = set(self.parts.values())
        if HOLDS in verdicts and len(verdicts) > 1:
            return IN_PART
        return max(verdicts, key=_SEVERITY.index, default=UNDECIDED)


def worst(checks: Iterable[Check]) -> Check:
    """The check that speaks most against a difference being negligible."""
    return max(
        checks, key=lambda c: (_SEVERITY.index(c.verdict), np.nan_to_num(abs(c.effect.value)))
    )


def best(checks: Iterable[Check]) -> Check:
    """The check that speaks most for a gain. One that rests on no trajectories comes last."""

    def rank(check: Check) -> tuple[bool, int, float]:
        low = np.nan_to_num(check.effect.low, nan=-1e9)
        return not check.effect.n, _SEVERITY.index(check.verdict), -low

    return min(checks, key=rank)
