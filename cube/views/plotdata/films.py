"""The moments of a film of a network forming."""

import numpy as np

from cube.dynamics import Dynamics
from cube.errors import InputError

MAX_FRAMES = 600
#: Frames are even in time up to about here, and even in its logarithm beyond.
EARLY = 2.0


def film_times(dynamics: Dynamics, frames: int) -> list[float]:
    """From 0 to `t_end`. Most edges die by t = 10, and even steps to 1000 would show none of it."""
    if isinstance(frames, bool) or not isinstance(frames, int) or not 2 <= frames <= MAX_FRAMES:
        raise InputError(f"a film has from 2 to {MAX_FRAMES} frames, not {frames!r}")
    times = EARLY * np.expm1(np.linspace(0, np.log1p(dynamics.t_end / EARLY), frames))
    # A round time is easier to read.
    return sorted({min(float(f"{t:.3g}"), dynamics.t_end) for t in times[:-1]} | {dynamics.t_end})
