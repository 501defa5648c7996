"""Cut the package's sample cube from the study's main cube, and draw the README's picture."""

import argparse
from pathlib import Path

import matplotlib

import cube
from cube.sweep.store.location import SAMPLE
from cube.views.figures.panels import draw_network, draw_plane
from cube.views.figures.sheets import RC, add_legend, grid
from cube.views.plotdata.drawings import trajectory_drawing
from cube.views.plotdata.planes import load_plane
from cube.views.plotdata.runs import Runs

NOTE = "The replication study's main cube: every measure, and one network for each cell."
PICTURE = Path(__file__).parents[1] / "docs" / "sample.png"


def draw() -> None:
    ds = cube.open_cube("sample")
    cell = {"activation": "hill_2", "I0": 0.04, "alpha": 0.002}
    figure, ((left, right),) = grid(1, 2, 3.1)
    draw_plane(left, load_plane(ds, "r", "relative", activation="hill_2"))
    draw_network(right, trajectory_drawing(Runs.of(ds, cell), 0, {}))
    left.set_title("Where noise changes robustness (hill_2)")
    right.set_title(f"One network at I₀ = {cell['I0']}, α = {cell['alpha']}")
    add_legend(figure).savefig(PICTURE, dpi=170)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", help="the main cube that `make study` builds")
    try:
        cube.pack(parser.parse_args().store, SAMPLE, thin=True, name="sample", note=NOTE)
    except cube.InputError as error:
        parser.error(str(error))
    print(f"the sample takes {SAMPLE.stat().st_size:,} bytes")
    with matplotlib.rc_context(RC):
        draw()


if __name__ == "__main__":
    main()
