"""Where searches start, and what becomes of each start."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from cube.analysis.filters import Mask
from cube.errors import WorkError
from cube.network import Network
from cube.search.goal import Goal, measured
from cube.search.progress import Report

if TYPE_CHECKING:
    from distributed import Client

CLASSICAL, NOISELESS, NOISY = KINDS = ("classical design", "noiseless run", "noisy run")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design, its measures, and where it came from."""

    mask: Mask
    values: dict[str, float]
    #: One of KINDS. A user's own network counts among the classical designs.
    kind: str
    #: The name of a classical design, or else the kind.
    origin: str
    #: Those of a run in the cube.
    labels: Mapping[str, Any] = field(default_factory=dict)
    #: What the local search began with, if this is its result.
    start: "Candidate | None" = None


@dataclass(frozen=True, eq=False)
class Attempt:
    budget: float
    start: Candidate
    #: Tells apart the searches of one budget and kind.
    number: int

    def seed(self, seed: int) -> list[int]:
        bits = int(np.float64(self.budget).view(np.int64))
        return [seed, bits, KINDS.index(self.start.kind), self.number]


def best_of(goal: Goal, budget: float, candidates: Sequence[Candidate]) -> Candidate | None:
    """The best that is admissible. A later one must be better, not just as good."""
    best = None
    for each in candidates:
        if goal.admits(each.values, budget) and (
            not best or goal.prefers(each.values, best.values)
        ):
            best = each
    return best


def improve(
    network: Network, goal: Goal, attempt: Attempt, seed: int, effort: float
) -> Candidate | None:
    """One local search. None if it saw no design within the budget."""
    # Numba loads here, so that a bad budget is refused without waiting for it.
    from cube.search.local import LocalSearch

    start = attempt.start
    search = LocalSearch(network, goal, attempt.budget, start.mask, attempt.seed(seed))
    mask = search.run(search.schedule(effort))
    if mask is None:
        return None
    return dataclasses.replace(start, mask=mask, values=measured(network, mask), start=start)


@dataclass(frozen=True)
class Searches:
    """Local searches on a cluster, a task each."""

    network: Network
    goal: Goal
    seed: int
    effort: float
    client: "Client"
    report: Report

    def run(self, phase: str, attempts: Sequence[Attempt]) -> list[Candidate | None]:
        """The results come in the attempts' order, whichever ends first."""
        from distributed import as_completed

        if not attempts:
            return []
        # As arguments, Dask would take the dataclasses apart and search them for futures.
        tasks = [
            functools.partial(improve, self.network, self.goal, each, self.seed, self.effort)
            for each in attempts
        ]
        futures = [self.client.submit(task, pure=False) for task in tasks]
        try:
            self.report(phase, 0, len(futures))
            for done, future in enumerate(as_completed(futures, loop=self.client.loop), 1):
                if future.status == "error":
                    raise WorkError(f"a local search failed: {future.exception()!r}")
                self.report(phase, done, len(futures))
            return [future.result() for future in futures]
        finally:
            self.client.cancel(futures)
