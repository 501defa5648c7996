"""The figures of measures: curves, distributions and maps."""

import numpy as np

from cube.analysis.baselines import random_starts
from cube.analysis.metrics import MEASURES
from cube.claims.figures.source import Sheet, Source, label_to_cut_at
from cube.views.axes import CellAxis
from cube.views.marks import Points, Segments
from cube.views.pictures.curves import cut_of, noiseless_picture
from cube.views.pictures.distributions import bin_borders, distribution_of
from cube.views.pictures.phase_diagrams import plane_of
from cube.views.sheets import sheet
from cube.views.style import looks_of

#: Where the paper cuts.
_ALPHA, _I0 = 0.001, 0.045
#: The activation for which the paper compares the filters.
_COMPARED = "hill_1.6"
#: The filters that the paper compares, and the one of them that its resonance cut adds.
_FILTERS, _RELAXED = ("disparity", "cutoff", "deterministic"), "deterministic"
_ADD_FILTER = 'add "{}" to the sweep\'s filters, and build it again into the same store.'


def _missing(two_norm: bool) -> Sheet:
    which = "two_norm" if two_norm else "an activation other than two_norm"
    return Sheet(
        None,
        advice=f"Build noisy cells of {which}: a [[grid]] with several I0, alpha above 0 and two "
        'or more trajectories. On Tokyo, "cube build demo" gives a first look and '
        '"cube build paper" the full figure.',
    )


def _group(source: Source, two_norm: bool, statistic: str) -> list[str]:
    """The paper shows the two-norm apart from the other activations."""
    return [name for name in source.with_noise(statistic) if (name == "two_norm") == two_norm]


def _sizes(source: Source, names: list[str], alphas: list[float] | None = None) -> str:
    counts = []
    for number, name in enumerate(names):
        count = source.table(name)["count"]
        shown = count.sel(alpha=alphas[number]) if alphas else count.where(count["alpha"] > 0, 0)
        counts += shown.values[shown.values > 0].tolist()
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    return f"Trajectories in a cell: {span}. Filter: {source.filters[0]}.{_starts(source)}"


def _starts(source: Source) -> str:
    if not random_starts(source.ds).any():
        return ""
    return " The noiseless value is the mean over random starts."


def noiseless(source: Source) -> Sheet:
    runs = {name: table for name in source.cells if (table := source.noiseless(name)).sizes["I0"]}
    advice = (
        'Build noiseless runs over a wide range of I0, on Tokyo by "cube build noiseless", and '
        'name both stores, as in "cube figures STORE noiseless.zarr".'
    )
    if not runs:
        return Sheet(None, advice=advice)
    every = np.unique(np.concatenate([table["I0"].values for table in runs.values()]))
    ranges = {name: source.table(name)["I0"].values for name in source.with_noise() if name in runs}
    noisy = np.concatenate([[], *ranges.values()])
    axes, rows = [CellAxis.of("I0", every)], ""
    if len(noisy):
        near = every[(every >= noisy.min() / 1.5) & (every <= noisy.max() * 1.1)]
        if len(near) < len(every):
            axes.insert(0, CellAxis.of("I0", near, log=False))
            rows = ", over the range of the noisy runs (a to c) and over all I₀ (d to f)"
    pictures = [
        noiseless_picture(runs, measure, axis, ranges if axis is axes[0] else None).with_title("")
        for axis in axes
        for measure in MEASURES
    ]
    caption = (
        f"Robustness, efficiency and cost at α = 0{rows}. A disconnected backbone has no point, "
        f"but a cross in the grey strip. Filter: {source.filters[0]}.{_starts(source)}"
    )
    return Sheet(sheet(pictures, 3, 2.1), caption, "" if axes[-1].log else advice)


def distributions(source: Source, two_norm: bool) -> Sheet:
    if not (names := _group(source, two_norm, "mean")):
        return _missing(two_norm)
    alphas = [label_to_cut_at(source.table(name), "alpha", _ALPHA) for name in names]
    pictures = [
        distribution_of(source.cells[name], measure, alpha)
        .picture()
        .with_title(f"{name}, α = {alpha:g}")
        for name, alpha in zip(names, alphas, strict=True)
        for measure in MEASURES
    ]
    caption = (
        "The share Π of trajectories at each value of r, σ and c, for each I₀. Disconnected "
        "backbones count in the mean, but lie outside the picture, where a cross marks them."
    )
    return Sheet(sheet(pictures), f"{caption} {_sizes(source, names, alphas)}")


def delta_maps(source: Source, two_norm: bool) -> Sheet:
    if not (names := _group(source, two_norm, "delta")):
        return _missing(two_norm)
    pictures = [
        plane_of(source.table(name), measure, "delta").picture().with_title(name)
        for name in names
        for measure in MEASURES
    ]
    caption = (
        "The ensemble mean less the noiseless value: red where noise raises a measure, blue where "
        "it lowers it. A circle or dot marks a Δ that is not significant at a false discovery "
        "rate of 5 %, where gains are tested on their own. Cells with disconnected backbones "
        "may lie beyond the colour scale. Grey cells are not computed."
    )
    return Sheet(sheet(pictures), f"{caption} {_sizes(source, names)}")


def resonance(source: Source) -> Sheet:
    if not (names := _group(source, True, "delta") or source.with_noise("delta")):
        return _missing(True)
    name, table = names[0], source.table(names[0])
    I0 = label_to_cut_at(table, "I0", _I0, "delta")
    first, relaxed = source.filters[0], _RELAXED
    looks = looks_of([first, relaxed])
    cut = cut_of(table, "r", "delta", along="alpha", fixed_label=I0).picture(
        f"{first} filter", looks[first][0]
    )
    advice = f"For the {relaxed} filter's points, {_ADD_FILTER.format(relaxed)}"
    if name in source.with_noise("delta", relaxed):
        dots = cut_of(source.table(name, relaxed), "r", "delta", along="alpha", fixed_label=I0)
        if (shown := np.isfinite(dots.values) & (dots.axis.values > 0)).any():
            x, (color, shape), advice = dots.axis.values[shown], looks[relaxed], ""
            cut = cut.plus(
                Segments(x, dots.low[shown], x, dots.high[shown], color, 1.5),
                Points(x, dots.values[shown], color, 8, shape, label=f"{relaxed} filter"),
            )
    spread = plane_of(table, "r", "std").picture()
    figure = sheet([cut.with_title(f"{name}, I₀ = {I0:g}"), spread.with_title(name)], 2, 2.5)
    caption = "Δr along α with its 95 % interval (a), and the standard deviation of r (b)."
    return Sheet(figure, f"{caption} {_sizes(source, [name])}", advice)


def deviations(source: Source) -> Sheet:
    if not (names := _group(source, False, "std")):
        return _missing(False)
    pictures = [
        plane_of(source.table(name), "r", "std").picture().with_title(name) for name in names
    ]
    figure = sheet(pictures, 3, 1.9 if len(names) > 2 else 2.5)
    caption = "The standard deviation of r over each cell's trajectories."
    return Sheet(figure, f"{caption} {_sizes(source, names)}")


def filters(source: Source) -> Sheet:
    having = {
        name: [f for f in _FILTERS if name in source.with_noise("mean", f)] for name in source.cells
    }
    name = max(
        having,
        key=lambda name: (len(having[name]), name == _COMPARED, name != "two_norm"),
        default="",
    )
    shown = having.get(name, [])
    absent = '" and "'.join(candidate for candidate in _FILTERS if candidate not in shown)
    advice = f"For all three filters, {_ADD_FILTER.format(absent)}" if absent else ""
    if len(shown) < 2:
        return Sheet(None, advice=advice if shown else f"{_missing(True).advice} {advice}")
    alpha = label_to_cut_at(source.table(name, shown[-1]), "alpha", _ALPHA)
    cells = [source.cells_under_filter(name, filter) for filter in shown]
    noisy = source.table(name)["I0"]
    r = np.stack(
        [filtered_cells["r"].sel(I0=noisy).reindex(alpha=[0, alpha]) for filtered_cells in cells]
    )
    bins = bin_borders(r[r > 0], 30)
    pictures = [
        distribution_of(filtered_cells, "r", alpha, bins)
        .picture()
        .with_title(f"{name}, {filter} filter")
        for filtered_cells, filter in zip(cells, shown, strict=True)
    ]
    figure = sheet(pictures, 3, 1.9 if len(shown) > 2 else 2.5)
    counts = (f"{f} {source.table(name, f)['count'].sel(alpha=alpha).max().item()}" for f in shown)
    caption = (
        f"The distribution of r under each filter, for {name} at α = {alpha:g}. "
        f"Most trajectories in a cell: {', '.join(counts)}."
    )
    if name != _COMPARED:
        caption += f" The paper shows {_COMPARED}, which this cube lacks under these filters."
    if name == "two_norm":
        caption += " Under the two-norm, the filters need not agree."
    return Sheet(figure, caption, advice)
