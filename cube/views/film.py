"""A film of a network forming, with its measures over time beside it."""

import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cube.analysis.metrics import MEASURES
from cube.analysis.recorded import recorded
from cube.dynamics.activations import Definition
from cube.support.errors import InputError
from cube.sweep.replaying import one_trajectory, replay
from cube.views import style
from cube.views.axes import Axis
from cube.views.files import write_file
from cube.views.marks import Line, Picture, Points, Rule
from cube.views.pictures.networks import Drawing, trajectory_drawing
from cube.views.plotdata.runs import EARLY, Runs, film_times
from cube.views.plotdata.selecting import measure_label
from cube.views.render.matplotlib import add_marks, draw, plain

_FRAME_MS, _LAST_FRAME_MS = 120, 2500
_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "text.usetex": False,
}


def animate(
    ds: xr.Dataset,
    out: str | os.PathLike[str],
    frames: int = 60,
    *,
    activations: Mapping[str, Definition] | None = None,
    **labels: Any,
) -> Path:
    """Write a GIF of one trajectory forming, and return its path.

    The curves of the measures begin once the backbone connects every demand.

    Parameters
    ----------
    ds : Dataset
        A cube, whose trajectory is simulated again, or a run with snapshots, which is shown at
        those.
    out : str or Path
        The file, whose name must end in .gif.
    frames : int
        How many moments to show, from 2 to 600. They lie closer together early on.
    activations : mapping, optional
        The activations that were given as Python functions, by name, as for `replay`.
    **labels
        Choose the trajectory, as for `replay`.
    """
    if (path := Path(out)).suffix.lower() != ".gif":
        raise InputError(f"{out}: the name must end in .gif")
    if "time" not in getattr(ds, "dims", ()):
        one = one_trajectory(ds, labels)
        ds = replay(one, film_times(recorded(one).dynamics, frames), activations=activations)
        labels = {"filter": labels.get("filter")}
    runs = [Runs.of(ds.isel(time=moment), labels) for moment in range(ds.sizes["time"])]
    if (chosen := runs[0].filter).relaxes:
        raise InputError(f"the {chosen.name} filter is for a run's end; choose another for a film")
    drawn = [trajectory_drawing(frame, runs[-1].require_stored()[0], {}) for frame in runs]
    with matplotlib.rc_context(_RC):
        pictures = list(_frames(drawn, ds))
    # One palette for all, or the colours would flicker.
    sample = np.vstack([pictures[moment] for moment in (0, len(pictures) // 3, -1)])
    palette = Image.fromarray(sample).quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (
        Image.fromarray(picture).quantize(palette=palette, dither=Image.Dither.NONE)
        for picture in pictures
    )
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    first.save(
        buffer := io.BytesIO(), "GIF", save_all=True, append_images=rest, duration=durations, loop=0
    )
    write_file(path, buffer.getvalue())
    return path


def _frames(drawings: list[Drawing], run: xr.Dataset) -> Iterator[np.ndarray]:
    times = run["time"].values
    figure = Figure(figsize=(8.4, 5.2), dpi=100)
    canvas = FigureCanvasAgg(figure)
    left = figure.add_axes((0.075, 0.1, 0.515, 0.82))
    curves = {}
    for row, name in enumerate(MEASURES):
        ax, is_last = figure.add_axes((0.7, 0.66 - 0.28 * row, 0.28, 0.26)), name == MEASURES[-1]
        # A backbone that is still empty or cut has no measures worth a point.
        curves[ax] = np.array(
            [drawing.measures[name] if drawing.measures["r"] else np.nan for drawing in drawings]
        )
        along = Axis("time", style.LABELS["time"] if is_last else "", (0, 1.15 * times[-1] or 1))
        up = Axis(name, measure_label(name, run))
        draw(ax, Picture(along, up, [Line(times, curves[ax], style.GREY)]))
        # The scale of the frames' times: even at first, and logarithmic beyond.
        ax.set_xscale("symlog", linthresh=EARLY / 2, linscale=0.4)
        ax.set_xticks([0, *(10**k for k in range(10) if 10**k <= times[-1])])
        ax.xaxis.set_major_formatter("{x:g}" if is_last else "")
        ax.locator_params(axis="y", nbins=3)
    title = figure.text(0.075, 0.945, "", size=10)
    for moment, drawing in enumerate(drawings):
        left.clear()
        draw(left, drawing.picture(), font_size=7)
        title.set_text(plain(drawing.title))
        cursors = []
        for ax, values in curves.items():
            now = Points(times[[moment]], values[[moment]], style.BACKBONE, 12)
            cursors += add_marks(ax, [Rule("x", [times[moment]], style.SKY, 2.7), now])
        canvas.draw()
        yield np.array(canvas.buffer_rgba())[..., :3]
        for artist in cursors:
            artist.remove()
