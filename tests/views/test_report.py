"""Verdicts on made-up cubes, in which each claim is true or false by construction."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import cube
from cube.claims import assess
from cube.claims.assessment import main_cube_first
from cube.claims.report.document import _every_check, write_report
from cube.claims.report.drawing import draw
from cube.claims.thresholds import noise_helps
from cube.cli import main
from cube.dynamics.activations import BUILT_IN
from cube.views.style import BLUE, VERMILION, looks_of
from tests.sweeps import small

FILTERS = ["disparity", "cutoff", "deterministic"]
NOISY_I0 = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]
I0 = np.union1d(np.geomspace(0.001, 1, 25).round(6), NOISY_I0)
ALPHA = np.array([0, 1e-4, 2e-4, 4e-4, 8e-4])


def world(true, n=24, seed=0, scale=1.0, **dynamics):
    """r, σ and c over (filter, activation, I0, alpha, trajectory), as the paper has it or not."""
    values = np.full((3, 3, 4, len(I0), len(ALPHA), n), np.nan)
    rng = np.random.default_rng(seed)
    for a, name in enumerate(BUILT_IN):
        level = 1 + np.floor(np.log10(np.minimum(I0, 0.1) if name == "relu" else I0) + 3)
        base = (np.ones_like(I0) if name == "two_norm" else level) if true else I0**0.2
        values[:, :, a, :, 0, 0] = base
        for i, j in np.ndindex(len(I0), len(ALPHA)):
            if j == 0 or I0[i] not in NOISY_I0:
                continue
            ratio = round(ALPHA[j] / I0[i], 9)
            if not true:
                change, relaxed, gains = np.full(3, -I0[i] * 3), 0.8, False
            elif name == "two_norm":
                gains = 0.009 < ratio < 0.021
                change = np.array([0.1, 0.1, -0.1]) * gains - 0.2 * (ratio > 0.05)
                relaxed = 1
            else:
                gains = NOISY_I0.index(I0[i]) < j
                change, relaxed = np.full(3, 0.1 * gains), None
            noise = rng.normal(0, 0.002 if gains else 0.01, (3, 1, n))
            values[:, :, a, i, j] = base[i] * (1 + change[:, None, None] + noise)
            if relaxed:
                values[:, 2, a, i, j] = base[i] * (relaxed + noise[:, 0])
    coords = {"filter": FILTERS, "activation": list(BUILT_IN), "I0": I0, "alpha": ALPHA}
    coords["trajectory"] = np.arange(n)
    activations = {name: each.constants() for name, each in BUILT_IN.items()}
    sweep = json.dumps({"filters": FILTERS, "dynamics": dynamics, "activations": activations})
    attrs = {"sweep": sweep, "network": "made up", "network_fingerprint": "0", "thinned": 1}
    arrays = {y: (list(coords), scale * values[k]) for k, y in enumerate(("r", "sigma", "c"))}
    return xr.Dataset(arrays, coords, attrs)


def with_variants(true, n=24):
    variants = {"average": 5, "dt": 0.025, "t_end": 2000}
    cubes = {
        key: world(true, n - 1, 1, 1 if true else 1.1, **{key: v}) for key, v in variants.items()
    }
    return cubes | {"<b>main</b>": world(true, n)}


def verdicts(claims):
    return {claim.letter: claim.verdict for claim in claims}


@pytest.mark.slow
def test_true_claims_hold_and_the_report_says_so(tmp_path):
    found = verdicts(write_report(with_variants(True), tmp_path))
    # There r rises with c, and just as along the noiseless front.
    assert found == dict.fromkeys("abcdefgh", "holds") | {
        "i": "does not hold",
        "j": "not enough data",
    }
    assert {path.name for path in tmp_path.glob("*.png")} == {f"claim-{x}.png" for x in "abcdefghi"}
    assert "<b>main" not in (tmp_path / "index.html").read_text()
    gain = pd.read_csv(tmp_path / "checks.csv").query("claim == 'd'").iloc[0]
    assert 0.095 < gain["low"] < gain["effect"] < gain["high"] < 0.105
    assert -0.105 < gain["cost_low"] < gain["cost"] < gain["cost_high"] < -0.095
    page = (tmp_path / "index.html").read_text()
    assert "a gain at lower cost, with r +10 % and c −10 %." in page
    assert (page.count('class="lead"'), page.count("<figcaption>")) == (10, 9)


def test_false_claims_do_not_hold_and_each_part_has_its_own_verdict():
    claims = assess(with_variants(False))
    found = {claim.letter: claim.verdict for claim in claims[:8]}
    assert found == dict.fromkeys("adefgh", "does not hold") | dict.fromkeys("bc", "holds in part")
    assert claims[2].parts == {
        "they depend on α/I₀ alone": "does not hold",
        "they fall at large α/I₀": "holds",
    }


@pytest.mark.parametrize(("extra", "verdict"), [(1.0, "does not hold"), (1.05, "holds")])
def test_noise_is_a_resource_only_if_it_beats_the_front(extra, verdict):
    """Without noise r = c = I0 ** 0.2, and noise adds a tenth to c."""
    ds = world(False).sel(activation=["hill_2"], filter=["disparity"])
    scatter = np.random.default_rng(0).normal(1, 0.003, ds.r.shape)
    c = (ds.I0**0.2 * xr.where(ds.alpha > 0, 1.1, 1)).where(ds.r.notnull()).transpose(*ds.r.dims)
    ds = ds.assign(
        c=c, r=c * xr.where(ds.alpha > 0, extra, 1) * c.copy(data=scatter).where(ds.alpha > 0, 1)
    )
    main, scan = ds.sel(I0=NOISY_I0), ds.sel(alpha=[0], trajectory=[0])
    assert assess({"main": main, "scan": scan})[8].parts == {"hill_2": verdict}


@pytest.mark.parametrize("best", range(1, 13, 3))
def test_the_figures_of_gains_show_the_cell_that_decides(best):
    """Of twelve α five are drawn, and only one cell gains."""
    alpha = np.arange(13) / 10_000
    ds = world(False).sel(activation=["hill_2", "relu"], filter=["disparity"], I0=NOISY_I0)
    ds = ds.isel(alpha=[0, *[1] * 12]).assign_coords(alpha=alpha)
    cell = {"activation": "hill_2", "I0": 0.03, "alpha": alpha[best]}
    for name, factor in (("r", 1.5), ("sigma", 1.5), ("c", 1.12)):
        ds[name].loc[cell] = factor * ds[name].loc[cell]
    scan = world(False).sel(activation=["hill_2", "relu"], alpha=[0], trajectory=[0])
    claims = assess({"main": ds, "scan": scan})
    for claim in (claims[5], claims[8]):
        check, (hill, relu) = claim.checks[0], claim.panels
        assert f"I₀ = 0.03, α = {alpha[best]:g}; 1 of" in check.label
        assert hill.quoted == pytest.approx((0.03, 100 * check.effect.value))
        assert hill.quoted in zip(hill.points["x"], hill.points["y"], strict=True)
        assert set(hill.points["curve"]) == set(relu.points["curve"])
        assert hill.points["curve"].nunique() == 5


def test_a_curve_of_gains_breaks_at_a_cell_that_cannot_be_judged():
    ds = world(False).sel(activation=["hill_2"], filter=["disparity"])
    ds["r"].loc[{"I0": 0.02, "alpha": 0, "trajectory": 0}] = 0  # No Δr/r₀, but one at equal cost.
    ds["c"].loc[{"I0": 0.04, "alpha": 8e-4}] = 100  # The other way round.
    claims = assess({"x": ds})
    for claim, gap in ((claims[5], 0.02), (claims[8], 0.04)):
        curves = {line.get_label(): line for line in draw(claim).axes[0].lines}
        x, y = np.array(curves["α = 0.0008"].get_data(), float)
        assert x.tolist() == NOISY_I0
        assert x[np.isnan(y)].tolist() == [gap]


@pytest.mark.parametrize(("showing", "verdict"), [(1, "does not hold"), (11, "holds")])
def test_many_layouts_give_a_share(showing, verdict):
    cubes = {"main": world(True)}
    for k in range(13):
        one = world(k < showing, n=12, seed=k).sel(activation=["two_norm"], I0=NOISY_I0)
        one["r"] = one.r * (k < 12)
        cubes[str(k)] = one.assign_attrs(network_fingerprint=str(k + 1))
    claim = assess(cubes)[3]
    share, disconnected = claim.checks[-1].effect, claim.details[0].effect
    assert (share.value, disconnected.value) == (showing / 12, 1 / 13)
    assert share.low == pytest.approx(stats.beta.ppf(0.025, showing, 13 - showing))
    assert claim.checks[-1].verdict == verdict
    assert claim.result.endswith(f"; {showing} of 12 other layouts show the gain.")
    table = _every_check([claim])
    assert table["decides"].value_counts().to_dict() == {True: len(claim.checks), False: 13}


@pytest.mark.parametrize("true", [True, False])
def test_too_few_trajectories_decide_nothing(true):
    few = world(true).isel(trajectory=[0, 1, 2]).sel(I0=[0.01, 0.02], alpha=[0, 2e-4])
    assert set(verdicts(assess({"few": few})).values()) == {"not enough data"}


@pytest.mark.slow
def test_the_command_takes_a_real_cube_and_an_empty_one(client, tmp_path, capsys):
    sweep = small(
        {"activation": "two_norm", "I0": 0.5}, dynamics={"t_end": 60}, filter={"beta": 0.3}
    )
    cube.build(sweep, tmp_path / "small.zarr", client)
    cube.lazy_cube(small(), tmp_path / "empty.zarr")
    assert main(["report", str(tmp_path / "empty.zarr"), "--out", str(tmp_path / "a")]) == 0
    assert capsys.readouterr().out.count("not enough data") == 10
    assert main(["report", str(tmp_path / "small.zarr"), "--out", str(tmp_path / "b")]) == 0
    assert "small, β = 0.16" in (tmp_path / "b" / "index.html").read_text()


@pytest.mark.parametrize(("stretch", "verdict"), [(1, "not enough data"), (100, "does not hold")])
def test_a_rising_relu_counts_against_levelling_off_only_far_above_kappa(stretch, verdict):
    rising = world(False).sel(activation=["relu"]).assign_coords(I0=I0 * stretch)
    (check,) = (c for c in assess({"x": rising})[1].checks if "rise of r" in c.label)
    assert check.effect.value > 0.15
    assert check.verdict == verdict


def test_relaxed_runs_that_all_agree_still_get_an_interval():
    ds = world(True, n=8).sel(activation=["two_norm"], I0=[0.01], alpha=[0, 1e-4])
    ds["r"].loc[{"filter": "deterministic", "alpha": 1e-4}] = 1.03
    (check,) = assess({"x": ds})[4].checks
    assert check.effect.value == pytest.approx(0.03)
    assert check.effect.low < 0.02
    assert check.verdict == "not enough data"


def test_the_filters_have_the_colours_of_the_fifth_figure():
    (ax,) = draw(assess({"x": world(True).sel(activation=["two_norm"])})[4]).axes
    colours = {line.get_label(): line.get_color() for line in ax.get_legend_handles_labels()[0]}
    assert colours == {"disparity": BLUE, "deterministic": VERMILION}


def test_backbones_that_fall_apart_lose_all_and_no_more(tmp_path):
    ds = world(True, n=8).sel(activation=["two_norm"], I0=[0.01], alpha=[0, 1e-4, 8e-4])
    ds["r"].loc[{"alpha": 8e-4, "trajectory": slice(1, None)}] = 0
    claims = write_report({"x": ds}, tmp_path)
    lows = pd.read_csv(tmp_path / "checks.csv").groupby("claim")["low"].min()
    assert [lows["c"], lows["e"]] == pytest.approx([-1, -1])
    assert claims[2].panels[0].points["low"].min() == pytest.approx(-100)
    assert "−100.0 % to" in (tmp_path / "index.html").read_text()


def test_a_level_that_disconnects_the_baseline_leaves_the_other_levels_tested(client, tmp_path):
    grid = {"activation": "two_norm", "I0": 0.5, "alpha": 0.001, "trajectories": 8}
    sweep = small(grid, dynamics={"t_end": 60}, filter={"beta": 1e-9})
    ds = cube.build(sweep, tmp_path / "cut.zarr", client)
    assert ds.r.sel(filter="disparity").max() == 0
    (check, *_) = assess({"cut": ds})[3].checks
    assert check.effect.n == 8


def test_a_filter_keeps_its_look_in_any_order_and_company():
    looks = looks_of(FILTERS)
    assert len(set(looks.values())) == 3
    assert looks_of(FILTERS[::-1]) == looks
    assert looks_of(["deterministic"]) == {"deterministic": looks["deterministic"]}
    assert len(set(looks_of(["two_norm", "disparity"]).values())) == 2


def test_a_small_sure_effect_keeps_its_sign_on_the_page(tmp_path):
    ds = world(True, n=8).sel(activation=["two_norm"], I0=[0.01], alpha=[0, 1e-4])
    ds["r"].loc[{"filter": "deterministic", "alpha": 1e-4}] = 0.9997 + 1e-5 * np.arange(8)
    (check,) = write_report({"x": ds}, tmp_path)[4].checks
    assert check.effect.high < 0
    # The mean is −0.0265 %, and Student's interval reaches 2.365 × 0.00245 % / √8 to each side.
    assert "<td>−0.029 % to −0.024 %</td>" in (tmp_path / "index.html").read_text()


def test_the_samples_narrowing_for_hill_goes_without_its_lowest_I0():
    """The report warns of this."""
    ds = cube.open_cube("sample").sel(activation=["hill_1.6"], filter=["disparity"])
    whole, upper = (
        noise_helps(main_cube_first({"x": each})) for each in (ds, ds.sel(I0=slice(0.01, None)))
    )
    verdicts = [claim.parts["hill_1.6: the spread narrows"] for claim in (whole, upper)]
    assert verdicts == ["holds", "not enough data"]
    assert "does not show without the lower half" in whole.warnings[0]
