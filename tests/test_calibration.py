"""A few of the synthetic cubes on which scripts/calibrate_claims.py tries the report's rules."""

import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "calibrate_claims.py"))
says, RULES = SCRIPT["says"], list(SCRIPT["TRIALS"])


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_finds_a_real_effect(rule):
    assert says(rule, "normal", True, 1)


@pytest.mark.slow
def test_false_claims_hold_no_more_often_than_chance_allows():
    shapes = list(SCRIPT["SHAPES"])
    passed = [rule for k, rule in enumerate(RULES) if says(rule, shapes[k % len(shapes)], False, 0)]
    assert len(passed) <= SCRIPT["most_allowed"](len(RULES)), passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "shape"),
    [
        ("d: less spread", "rare loss"),
        ("f: r, σ and c rise", "skewed down"),
        ("f: narrows, spread grows with α", "normal"),
        ("f: widens", "normal"),
        ("i: a gain at equal cost", "normal"),
    ],
)
def test_the_rules_that_pick_among_cells_are_not_fooled(rule, shape):
    assert sum(says(rule, shape, False, number) for number in range(10)) <= 1
