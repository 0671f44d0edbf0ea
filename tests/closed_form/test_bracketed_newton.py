"""The shared scalar search finds roots that Newton's method alone does not."""

import math

import pytest

from qvimodels.closed_form.bracketed_newton import advance, is_exhausted, narrow, new_bracket, new_geometric_bracket


def search(new, guess, high, newton_step):
    """The last point and the number of steps."""
    bracket = new(guess, 0.0, high)
    for steps in range(200):
        step = newton_step(bracket.point)
        if abs(step) <= 1e-15 * bracket.point:
            return bracket.point, steps
        bracket = advance(narrow(bracket, step > 0.0), step)
        if is_exhausted(bracket):
            return bracket.point, steps
    pytest.fail("The search did not end.")


def test_newtons_steps_are_taken_where_they_work():
    root, steps = search(new_bracket, 1.0, 10.0, lambda x: (2 - x * x) / (2 * x))
    assert root == pytest.approx(math.sqrt(2), rel=1e-15)
    assert steps <= 6


def test_steps_that_oscillate_give_way_to_bisection():
    root, steps = search(new_bracket, 1.0, 10.0, lambda x: 1.999 * (3 - x))
    assert root == pytest.approx(3, rel=1e-14)
    assert steps < 100


@pytest.mark.parametrize(
    ("new", "high", "root"), [(new_bracket, math.inf, 1e9 / 3), (new_geometric_bracket, 2.0, 1e-40 / 3)]
)
def test_bisection_crosses_plateaus_and_ends_at_the_last_digit(new, high, root):
    found, steps = search(new, 1.0, high, lambda x: math.inf if x < root else -math.inf)
    assert found == pytest.approx(root, rel=1e-15, abs=0)
    assert steps < 130
