"""The figure of the set-up and of example networks."""

import dataclasses

import numpy as np

from cube.dynamics.flows import choose_ground
from cube.network.dataset import from_dataset
from cube.views.figures.panels import draw_network
from cube.views.figures.sheets import Sheet, grid, letter
from cube.views.figures.source import Source
from cube.views.plotdata.drawings import WIDEST, Drawing, Layer, set_up, trajectory_drawing
from cube.views.plotdata.runs import Runs
from cube.views.style import GREEN, GREY

#: The paper's example.
_ACTIVATION, _ALPHA = "hill_1.6", 0.002
#: Edges below this share of the strongest are mostly noise, and too thin to see at their width.
_FAINT, _MAGNIFIED = 0.01, 15


def networks(source: Source) -> Sheet:
    if "u" not in source.ds.coords:
        return Sheet(None, advice="This slice was saved without its network.")
    bare = set_up(from_dataset(source.ds))
    panels = [(bare.title, bare)]
    caption = "The graph and its terminals (a). The heaviest terminal is green, and is the ground."
    advice = 'For example networks, build a noisy cell, as "cube build demo" does.'
    if example := _example(source):
        panels += _panels(source, example)
        caption += f" Networks of {example.title}. Widths follow the conductivity ⟨D⟩."
        if example.ds["alpha"] > 0:
            caption += (
                f" The faint edges of the noisy network are drawn {_MAGNIFIED} times too wide."
            )
        advice = advice * (len(panels) < 4)
    columns = min(len(panels), 2)
    figure, axes = grid(-(-len(panels) // columns), columns, 3.7)
    for number, (title, _) in enumerate(panels):
        letter(axes.flat[number], number, title)
    for spare in axes.flat[len(panels) :]:
        spare.remove()
    # Widths and names are fitted to the panels, so those must have their size first.
    figure.draw_without_rendering()
    for ax, (_, drawing) in zip(axes.flat, panels, strict=False):
        draw_network(ax, drawing, 5.5 if drawing is bare else 0)
    ground = choose_ground(bare.network)
    place = bare.network.x[ground], bare.network.y[ground]
    axes.flat[0].plot(*place, "o", color=GREEN, ms=7, mec="white", mew=0.6)
    return Sheet(figure, caption, advice)


def _example(source: Source) -> Runs | None:
    """The stored cell that is most like the paper's example, with an I0 from mid-range."""
    if "conductivity" not in source.ds:
        return None
    candidates = []
    for name, cells in source.cells.items():
        rows, columns = np.nonzero(cells["r"].notnull().any("trajectory").values)
        connected = (cells["r"] > 0).any("trajectory").values[rows, columns]
        I0, alpha = cells["I0"].values[rows], cells["alpha"].values[columns]
        middle = np.median(I0[alpha > 0] if alpha.any() else I0) if len(I0) else 0
        candidates += [
            ((a == 0, not whole, name != _ACTIVATION, abs(a - _ALPHA), abs(i - middle)), name, i, a)
            for i, a, whole in zip(I0.tolist(), alpha.tolist(), connected, strict=True)
        ]
    for _, name, I0, alpha in sorted(candidates):
        runs = Runs.of(source.ds, {"activation": name, "I0": I0, "alpha": alpha})
        if runs.stored():
            return runs
    return None


def _panels(source: Source, runs: Runs) -> list[tuple[str, Drawing]]:
    cell = {dim: runs.ds[dim].item() for dim in ("activation", "I0", "alpha")}
    noiseless, first = Runs.of(source.ds, cell | {"alpha": 0}), runs.stored()[0]
    panels = []
    if noiseless.stored():
        panels.append(("without noise", trajectory_drawing(noiseless, 0, {}, False)))
    if cell["alpha"]:
        title = f"α = {cell['alpha']:g}, trajectory {first}"
        panels.append((title, _with_noise(runs, first)))
    both = trajectory_drawing(runs, first, {})
    alone = tuple(layer for layer in both.layers if layer.label in ("edges", "backbone"))
    return [
        *panels,
        (f"its backbone, {runs.filter} filter", dataclasses.replace(both, layers=alone)),
    ]


def _with_noise(runs: Runs, trajectory: int) -> Drawing:
    drawing, D = (
        trajectory_drawing(runs, trajectory, {}, False),
        runs.load(trajectory)["conductivity"].values,
    )
    faint = np.flatnonzero(_FAINT * D.max() > D)
    noise = Layer("noise", faint, _MAGNIFIED * WIDEST * D[faint] / D.max(), GREY, D[faint], "⟨D⟩")
    return dataclasses.replace(drawing, layers=(noise, *drawing.layers))
