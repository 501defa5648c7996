"""Time the explorer in headless Chromium, on a cube of the paper sweep's shape.

The measures are random numbers, written straight into a scratch store. Each clicked cell holds
Tokyo networks from a short real run. The tests drive the browser with the helpers in this file.
"""

import argparse
import contextlib
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from playwright.sync_api import sync_playwright

import cube
from cube.dynamics.labels import DONE, NOT_PLANNED
from cube.sweep.store.location import Location
from cube.sweep.store.store import CubeStore

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
#: From side to side and top to bottom; α = 0.001 and I0 = 0.045 have 250 trajectories.
CLICKS = [(0.045, 0.001), (0.02, 0.0004), (0.05, 0.003), (0.03, 0.001), (0.045, 0.002)]
CLICKS += [(0.016, 0.0028), (0.04, 0.0002), (0.025, 0.0016), (0.054, 0.001), (0.033, 0.0008)]

_PIXEL = """([name, x, y]) => {
    const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name(name));
    const box = view.canvas_view.el.getBoundingClientRect();
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)];
}"""
_PAINTED = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
_SHOWS = """text => window.Bokeh?.documents[0]?.is_idle && Bokeh.index.find_one(
    [...Bokeh.documents[0].all_models].find(model => model.css_classes?.includes("network_text"))
)?.shadow_el.textContent.includes(text)"""


@contextlib.contextmanager
def chromium() -> Iterator[Any]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def explorer(store: Path | str) -> Iterator[tuple[str, "subprocess.Popen[str]"]]:
    """Run `cube explore`, and give its address. Ctrl-C ends it."""
    command = [sys.executable, "-m", "cube", "explore", str(store), "--no-browser"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job ignores Ctrl-C, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stdout
            assert process.stderr
            if not (address := process.stdout.readline().strip()):
                raise RuntimeError(process.stderr.read())
            yield address, process
        finally:
            process.send_signal(signal.SIGINT)


def wait_for_network(page: Any, text: str) -> None:
    """Until the text under the network holds `text`, and the browser has painted."""
    page.wait_for_function(_SHOWS, arg=text)
    page.evaluate(_PAINTED)


def click_at(page: Any, chart: str, x: float, y: float) -> None:
    """On a chart with linear axes."""
    page.mouse.click(*page.evaluate(_PIXEL, [chart, x, y]))


def stand_in(path: Path) -> None:
    cube.lazy_cube("paper", path)
    store, rng = CubeStore(Location.of(path), writable=True), np.random.default_rng(0)
    planned = store["status"][:] != NOT_PLANNED
    for name, typical in (("r", 0.09), ("sigma", 0.065), ("c", 280.0)):
        values = rng.normal(typical, 0.03 * typical, store[name].shape)
        store[name][:] = np.where(planned, values, np.nan)
    store["status"][:] = planned * np.uint8(DONE)
    run = cube.simulate("tokyo", "two_norm", 0.045, 0.001, 8, t_end=50)["conductivity"].values
    for I0, alpha in CLICKS:
        for each in (0, alpha):
            cell = 0, store.axes.I0.index(I0), store.axes.alpha.index(each)
            size = int(planned[cell].sum())
            store["conductivity"][*cell, :size] = run[rng.integers(len(run), size=size)]
    # A gain for the explorer to open at.
    store["r"][0, 0, store.axes.I0.index(0.045), store.axes.alpha.index(0.001)] *= 1.5


def measure(browser: Any, store: Path) -> tuple[float, float, list[float]]:
    """Seconds from the command to its address, from there to the first view, and for each click."""
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        page, start = context.new_page(), time.perf_counter()
        with explorer(store) as (address, _):
            listening = time.perf_counter()
            page.goto(address)
            wait_for_network(page, "trajectory 0")
            shown, clicks = time.perf_counter(), []
            page.get_by_label("Activation").select_option("two_norm")
            wait_for_network(page, "two_norm")
            for I0, alpha in CLICKS:
                time.sleep(0.4)  # Or Bokeh would take two clicks for a double one.
                before = time.perf_counter()
                click_at(page, "plane", I0, alpha)
                wait_for_network(page, f"I₀ = {I0}, α = {alpha}, trajectory 0")
                clicks.append(time.perf_counter() - before)
    return listening - start, shown - listening, clicks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="fresh servers and browser caches")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse the scratch cube")
    arguments = parser.parse_args()
    if not shutil.which("chromium"):
        parser.error("this needs chromium on the PATH")
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(arguments.keep or scratch, "stand-in.zarr")
        if not store.exists():
            stand_in(store)
        with chromium() as browser:
            runs = [measure(browser, store) for _ in range(arguments.repeats)]
    for name, seconds in (
        ("command to address", [run[0] for run in runs]),
        ("address to first view", [run[1] for run in runs]),
        ("command to first view", [run[0] + run[1] for run in runs]),
        ("click", [click for run in runs for click in run[2]]),
    ):
        print(f"{name:<22} median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s")


if __name__ == "__main__":
    main()
