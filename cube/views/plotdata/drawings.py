"""Networks as layers of lines: one trajectory, an ensemble, or a change against no noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cube.analysis import backbone
from cube.analysis.filters import Mask
from cube.analysis.metrics import MEASURES, measure_backbones
from cube.network import Network
from cube.network.dataset import from_dataset
from cube.network.graph import Floats, Indices
from cube.views.plotdata.runs import Runs
from cube.views.plotdata.scenery import window
from cube.views.plotdata.selecting import Labels, caption
from cube.views.style import BACKBONE, BLUE, GREY, SKY, SYMBOLS, VERMILION

#: The width of the strongest edge, in pixels of a picture that is `SIZE` wide.
WIDEST, SIZE = 8.0, 480
#: A thinner line than this cannot be seen.
_THINNEST = 0.04
#: The share of a picture that its edges may cover.
_MOST_INK = 0.2


@dataclass(frozen=True, eq=False)
class Layer:
    label: str
    edges: Indices
    width: Floats
    color: str
    #: What the width stands for, or else what is worth knowing of each edge.
    values: Floats
    quantity: str


@dataclass(frozen=True, eq=False)
class Drawing:
    network: Network
    #: From bottom to top.
    layers: tuple[Layer, ...]
    title: str
    #: What a reader should know, such as that the backbone is empty.
    note: str = ""
    #: The backbone's r, σ and c, where there is one.
    measures: Mapping[str, float] = field(default_factory=dict)

    @property
    def summary(self) -> str:
        numbers = ", ".join(
            # Four digits, and no exponent for the cost of a large country.
            f"{SYMBOLS[name]} = {y:{',.0f' if 9999.5 <= y < 1e9 else '.4g'}}{self.unit(name)}"
            for name, y in self.measures.items()
        )
        return ": ".join(part for part in (numbers, self.note) if part)

    def unit(self, measure: str) -> str:
        """What follows a measure's number. c is a length, and r and σ are one over a length."""
        unit = self.network.length_unit
        forms = {"c": f" {unit}", "r": f"/{unit}", "sigma": f"/{unit}"}
        return forms.get(measure, "") if unit else ""

    def ends(self, layer: Layer) -> dict[str, Floats]:
        network = self.network
        u, v = network.u[layer.edges], network.v[layer.edges]
        return {"x0": network.x[u], "y0": network.y[u], "x1": network.x[v], "y1": network.y[v]}


def _layer(
    label: str, shown: Mask, width: ArrayLike, color: str, values: Floats, quantity: str
) -> Layer:
    widths = np.broadcast_to(np.asarray(width, float), shown.shape)
    # The widest comes first, since a legend shows the first.
    edges = np.flatnonzero(shown)[np.argsort(-widths[shown], kind="stable")]
    return Layer(label, edges, widths[edges], color, np.asarray(values, float)[edges], quantity)


def _ground(network: Network) -> tuple[Layer, ...]:
    """A real network shows its unused edges too. A lattice would only grey the picture."""
    return () if network.is_grid else set_up(network).layers


def _length(network: Network) -> str:
    return f"L ({network.length_unit})" if network.length_unit else "L"


def set_up(network: Network, note: str = "") -> Drawing:
    """The bare graph and its terminals."""
    every = np.ones(network.n_edges, bool)
    width = 0.4 if network.is_grid else 0.7
    layer = _layer("edges", every, width, "#C8C8C8", network.length, _length(network))
    title = f"{len(network.terminals):,} terminals, {network.n_demands:,} demands"
    return Drawing(network, (layer,), title, note)


def trajectory_drawing(
    runs: Runs, trajectory: int, constants: Labels, with_backbone: bool = True
) -> Drawing:
    """Widths follow ⟨D⟩ / max ⟨D⟩, with the backbone on top."""
    run = runs.load(trajectory)
    network, D = from_dataset(run), run["conductivity"].values
    layers = (*_ground(network), _conductivity(network, D))
    if not with_backbone:
        return Drawing(network, layers, caption(run))
    if runs.filter == "deterministic" and not _is_relaxed(run):
        note = "no backbone: the cube does not keep this relaxed state"
        return Drawing(network, layers, caption(run), note)
    mask = backbone(run, runs.filter, **constants).values
    return backbone_drawing(network, mask, caption(run.assign_coords(filter=runs.filter)), None, D)


def backbone_drawing(
    network: Network,
    mask: ArrayLike,
    title: str,
    measures: Mapping[str, float] | None = None,
    conductivity: Floats | None = None,
) -> Drawing:
    """The edges of `mask`, over any `conductivity`. r, σ and c are computed unless given."""
    kept = np.asarray(mask, bool)
    given = _measured(network, kept) if measures is None else measures
    found = {str(name): float(y) for name, y in given.items()}
    note = "disconnected" * (found.get("r") == 0) if kept.any() else "the backbone is empty"
    layers = _ground(network)
    if conductivity is None:
        layers += (_layer("backbone", kept, 2.2, BACKBONE, network.length, _length(network)),)
    else:
        on_top = _layer("backbone", kept, 1.6, BACKBONE, conductivity, "⟨D⟩")
        layers += (_conductivity(network, conductivity), on_top)
    return Drawing(network, layers, title, note, found)


def _measured(network: Network, kept: Mask) -> dict[str, float]:
    values = measure_backbones(network, kept[np.newaxis], MEASURES)[0]
    return dict(zip(MEASURES, values.tolist(), strict=True))


def _conductivity(network: Network, D: Floats) -> Layer:
    """While most edges are alive, all are drawn thinner: at full width they would merge."""
    (left, right), _ = window(network)
    drawn = np.hypot(*(each[network.u] - each[network.v] for each in (network.x, network.y)))
    ink = (drawn * SIZE / (right - left)) @ (D / D.max())
    width = min(WIDEST, _MOST_INK * SIZE**2 / (ink or 1)) * D / D.max()
    return _layer("conductivity ⟨D⟩", width > _THINNEST, width, SKY, D, "⟨D⟩")


def _is_relaxed(run: xr.Dataset) -> bool:
    return "relaxed_conductivity" in run and bool(run["relaxed_conductivity"].notnull().all())


def frequency_drawing(runs: Runs, constants: Labels) -> Drawing:
    """Widths follow the share of the ensemble's backbones that keep an edge."""
    masks = runs.backbones(constants).values
    network, share = from_dataset(runs.ds), masks.mean(axis=0)
    classes = (
        ("under half", (share > 0) & (share < 0.5), VERMILION),
        ("half or more", (share >= 0.5) & (share < 1), SKY),
        ("always kept", share == 1, BLUE),
    )
    layers = tuple(
        _layer(label, shown, 0.4 + 0.5 * WIDEST * share, color, share, "frequency")
        for label, shown, color in classes
    )
    note = _counted(masks) if share.any() else "every backbone is empty"
    return Drawing(network, _ground(network) + layers, runs.title, note)


def change_drawing(runs: Runs, noiseless: Runs, constants: Labels) -> Drawing:
    """Widths follow the share of backbones that gained or lost an edge."""
    masks, before = runs.backbones(constants).values, noiseless.backbones(constants).values[0]
    network, share = from_dataset(runs.ds), masks.mean(axis=0)
    change = np.abs(share - before)
    width = 0.4 + 0.4 * WIDEST * change
    layers = (
        _layer("kept", before & (share > 0), 1.5, GREY, share, "frequency"),
        _layer("lost", before & (change > 0), width, BLUE, change, "share that lost it"),
        _layer("gained", ~before & (change > 0), width, VERMILION, change, "share that gained it"),
    )
    gained, lost = (change[side].sum() for side in (~before, before))
    note = f"{gained:.3g} edges gained, {lost:.3g} lost"
    note += f" on average, {_counted(masks)}" * (len(masks) > 1)
    return Drawing(network, _ground(network) + layers, runs.title, note)


def _counted(masks: Mask) -> str:
    return f"{len(masks):,} stored {'trajectory' if len(masks) == 1 else 'trajectories'}"
