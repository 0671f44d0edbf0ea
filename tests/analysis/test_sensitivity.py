import numpy as np
import pytest
from reference import binding, small

import qvimodels as qm


def nudged(game, wrt, index, factor):
    """The game with one entry of a parameter scaled, and that entry's value."""
    if isinstance(wrt, str):
        value = getattr(game, wrt).copy()
    else:
        constraint = game.constraints[wrt]
        name = "bits" if isinstance(constraint, qm.MinRate) else "limit"
        value = np.array(getattr(constraint, name))
    before = value[index].copy()
    value[index] *= factor
    if isinstance(wrt, str):
        return game.replace(**{wrt: value}), before
    constraints = list(game.constraints)
    constraints[wrt] = type(constraint)(**vars(constraint) | {name: value})
    return game.replace(constraints=constraints), before


def worst_error(game, wrt):
    result = qm.solve(game, tol=1e-12)
    found, worst = qm.sensitivity(result, wrt), 0
    assert not found.degenerate and np.abs(found.power).max() > 0
    for index in np.ndindex(found.rate.shape[1:]):
        (up, value), (down, _) = (nudged(game, wrt, index, factor) for factor in (1 + 1e-5, 1 - 1e-5))
        up, down = (qm.solve(each, tol=1e-12, start=result.power) for each in (up, down))
        for name in ("power", "rate", "efficiency"):
            exact = getattr(found, name)[(..., *index)] * value
            central = (getattr(up, name) - getattr(down, name)) / 2e-5
            worst = max(
                worst, np.abs(exact - central).max() / (np.abs(central).max() + 1e-2 * getattr(result, name).max())
            )
    return worst


PHYSICAL = {"bandwidth": 1e5, "amplifier_efficiency": 0.6, "snr_gap": 1.5, "budget": [0.4, 6, 6, 5]}


@pytest.mark.parametrize("wrt", ["budget", "circuit_power", "noise"])
@pytest.mark.parametrize("kinds", ["", "mask", "cap mask"])
def test_derivatives_in_the_games_parameters(wrt, kinds):
    assert worst_error(binding(small(1, **PHYSICAL), kinds), wrt) < 1e-5


@pytest.mark.parametrize("kinds", ["minimum", "mask", "cap", "subchannels", "cap mask minimum"])
def test_derivatives_in_the_constraints_limits(kinds):
    game = binding(small(2, **PHYSICAL | {"budget": 6}), kinds)
    assert max(worst_error(game, wrt) for wrt in [*range(len(game.constraints)), "noise", "circuit_power"]) < 1e-5


def test_limits_keep_their_shape_and_can_be_named():
    mask, cap = qm.SpectralMask(np.full(6, 1.4)), qm.InterferenceCap(np.ones((4, 6)), np.full(6, 2.1), True)
    game = small(constraints=[mask, cap])
    result = qm.solve(game)
    assert qm.sensitivity(result, "mask").power.shape == (4, 6, 6) and qm.sensitivity(result, "noise").rate.shape == (
        4,
        4,
        6,
    )
    np.testing.assert_array_equal(qm.sensitivity(result, cap).rate, qm.sensitivity(result, "cap").rate)
    assert max(worst_error(game, 0), worst_error(game, 1)) < 1e-5
    with pytest.raises(qm.InputError, match="matches 0"):
        qm.sensitivity(result, "min_rate")


def test_a_tie_is_degenerate():
    with pytest.warns(UserWarning, match="link 0 touches .* subchannel 2"):
        assert qm.sensitivity(qm.solve(qm.Game(np.ones((1, 1, 4)), [[1, 4, 6, 3]], 10))).degenerate


def test_a_continuum_of_equilibria_has_no_derivative():
    with pytest.warns(UserWarning, match="not isolated"):
        assert np.isnan(qm.sensitivity(qm.solve(qm.Game(np.ones((2, 2, 2))))).power).all()


def test_a_singular_block_is_not_a_singular_game():
    found = qm.sensitivity(qm.solve(qm.Game(np.ones((2, 2, 1)))))
    np.testing.assert_allclose(found.power[:, 0], np.eye(2), atol=1e-6)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"budget": np.e - 1}, "the budget of link 0"),
        ({"constraints": [qm.MinRate(np.log2(np.e))]}, "the minimum rate of link 0"),
        ({"constraints": [qm.SharedBudget([0], np.e - 1)]}, "a cap"),
    ],
)
def test_a_limit_that_only_just_binds_is_degenerate(limit, words):
    """``ln(1 + p) / (1 + p)`` is greatest at ``p = e - 1``."""
    game = qm.Game([[[1.0]]], 1, 5, 1, "energy").replace(**limit)
    with pytest.warns(UserWarning, match=f"{words} only just binds"):
        assert qm.sensitivity(qm.solve(game)).degenerate
