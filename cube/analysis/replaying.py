"""Simulate a cube's trajectory again from its labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Another processor, solver or precision moves ⟨D⟩ by less than this share of its largest value.
DRIFT = 1e-3


def drift(stored: NDArray[Any], again: NDArray[Any]) -> float:
    return float(np.abs(stored - again).max() / np.abs(again).max())
