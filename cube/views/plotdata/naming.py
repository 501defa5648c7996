"""Where terminals' names go, so that they cover neither each other nor a terminal."""

from dataclasses import dataclass

import numpy as np

from cube.network import Network
from cube.network.graph import Floats
from cube.views.plotdata.scenery import scale_bar, window

#: Above this many terminals, only the `_FEW` busiest are named.
_MANY, _FEW = 60, 15
_LONGEST = 24
_SIDES: tuple[tuple[float, float], ...]
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
_SIDES += ((0.5, 1), (-0.5, 1), (0.5, -1), (-0.5, -1))


@dataclass(frozen=True, eq=False)
class Names:
    """The centres of the names that found room."""

    x: Floats
    y: Floats
    text: list[str]


def dot_size(network: Network) -> float:
    """A terminal's diameter, in pixels of the standard picture."""
    return 7.0 if len(network.terminals) <= _MANY else 4.0


def place_names(network: Network, text_height: float) -> Names:
    """Busiest terminals first, each on its first free side.

    `text_height` is the font's size as a share of the picture's width.
    """
    (left, right), (bottom, top) = window(network)
    em, terminals = text_height * (right - left), network.terminals
    ends = np.concatenate([network.source, network.sink])
    traffic = np.bincount(ends, np.tile(network.weight, 2), network.n_nodes)
    busiest = terminals[np.argsort(-traffic[terminals], kind="stable")]
    named = busiest if len(terminals) <= _MANY else busiest[:_FEW]

    # Rows of centre x, centre y, half width and half height.
    taken = [(network.x[node], network.y[node], 0.35 * em, 0.35 * em) for node in named]
    if bar := scale_bar(network):
        half = max(bar.right - bar.left, 0.62 * len(bar.text) * em) / 2
        taken.append((bar.left + half, bar.y + 0.6 * em, half, 0.9 * em))
    texts, obstacles = [], len(taken)
    for node in named:
        text = str(network.shown_names[node])
        text = text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"
        w, h = (0.31 * len(text) + 0.1) * em, 0.6 * em
        others = np.array(taken).T
        for dx, dy in _SIDES:
            gap = (0.4 if dx and dy else 0.5) * em
            x, y = network.x[node] + dx * (w + gap), network.y[node] + dy * (h + gap)
            hits = (abs(others[0] - x) < others[2] + w) & (abs(others[1] - y) < others[3] + h)
            if not hits.any() and left + w <= x <= right - w and bottom + h <= y <= top - h:
                taken.append((x, y, w, h))
                texts.append(text)
                break
    boxes = np.reshape(taken[obstacles:], (-1, 4))
    return Names(boxes[:, 0], boxes[:, 1], texts)
