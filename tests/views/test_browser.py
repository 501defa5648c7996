"""`cube explore` in headless Chromium, from an empty cube to Ctrl-C."""

import os
import shutil
import signal

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import cube
from scripts.benchmark_explorer import chromium, click_cell, explorer, wait_for_network

PATIENCE = 120_000


@pytest.fixture
def page():
    if not shutil.which("chromium"):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("the explorer's browser test needs chromium on the PATH (apt install chromium)")
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1300, "height": 920})
        page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        yield page


def drawn(page, name, column):
    script = "([n, c]) => Array.from(Bokeh.documents[0].get_model_by_name(n).data[c])"
    return np.array(page.evaluate(script, [name, column]))


def expect_numbers(page, prefix, values):
    for name in ("r", "sigma", "c"):
        expect(page.locator(f"#{prefix}-{name}")).to_have_text(f"{values[name].item():.6g}")


def test_a_visit(page, tiny_sweep, empty_store, client, odd_name):
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    with explorer(empty_store) as (address, server):
        sockets = psutil.Process(server.pid).net_connections()
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        page.goto(address)
        wait_for_network(page, "not computed yet")
        expect(page.locator("h1")).to_have_text("<b>tiny</b> on grid")
        assert "<b>x</b>" in drawn(page, "names", "text")

        # It follows the cube as it fills.
        ds = cube.build(tiny_sweep, empty_store, client=client).compute()
        expect(page.locator("#progress")).to_have_text("55 of 55 trajectories computed")
        ds = ds.sel(filter="disparity", activation="two_norm", I0=[0.1, 0.2, 0.4])
        change = cube.delta(ds).drop_sel(alpha=0)
        np.testing.assert_allclose(
            drawn(page, "cells", "value"), change.r.T.values.flat, atol=1e-12
        )

        # A click changes the distribution, the numbers and the network.
        before = drawn(page, "bars", "left")
        click_cell(page, 0.1, 0.01)
        wait_for_network(page, "I₀ = 0.1, α = 0.01, trajectory 0")
        cell = ds.sel(I0=0.1, alpha=0.01)
        assert (drawn(page, "bars", "left") != before).any()
        assert drawn(page, "mean", "x") == pytest.approx(cell.r.mean().item())
        expect_numbers(page, "mean", cell.mean("trajectory"))
        expect_numbers(page, "delta", change.sel(I0=0.1, alpha=0.01))

        page.get_by_label("Trajectory").select_option("2")
        wait_for_network(page, "trajectory 2")
        run = cell.sel(trajectory=2)
        assert run.r > 0
        expect_numbers(page, "backbone", run)
        assert len(drawn(page, "backbone", "x0")) == cube.backbone(run).sum()

        page.get_by_role("slider").press("End")
        wider = cube.backbone(run, beta=1)
        assert wider.sum() > cube.backbone(run).sum()
        expect_numbers(page, "backbone", cube.measures(run, wider))
        assert len(drawn(page, "backbone", "x0")) == wider.sum()

        page.get_by_label("Activation").select_option(label=odd_name)
        wait_for_network(page, odd_name)
        assert page.locator("i").count() == 0

        assert not errors
        assert all(url.removeprefix("blob:").startswith((address, "data:")) for url in requests)
        server.send_signal(signal.SIGINT)
        assert server.communicate() == ("", f"exploring {empty_store}; Ctrl-C stops\n")
        assert server.returncode == 0
