"""Starts for the Pyomo models, from a few cheap rounds. None uses the closed form, which those models check."""

from contextlib import suppress

import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.powers import PowerBackend
from qvimodels.coordinator.dynamics.rounds import Rounds
from qvimodels.coordinator.run import Run
from qvimodels.game.game import Game
from qvimodels.game.scaling import best_even_spread, reference_point

_FALLING_DAMPING = [3 / (4 + played) for played in range(12)]
_CVXPY_ROUNDS = 4  # They need only bring the powers to the right decade.


class _EvenSpreads(PowerBackend):
    """Each link chooses only among even spreads of its power, and ignores shared constraints."""

    def best_response(self, k: int, strategies: Array) -> Array:
        return best_even_spread(self.links[k], self.links.measure(k, strategies).floor)


def after_even_spread_rounds(game: Game, start: Array) -> Array:
    """(K, N): where damped rounds of even spreads lead. Links that interfere strongly take different subchannels."""
    backend = _EvenSpreads(game)
    rounds = Rounds(backend, start.copy())
    for damping in _FALLING_DAMPING:
        rounds.damping = damping
        rounds.play()
    return backend.links.within_caps(rounds.strategies)


def after_cvxpy_rounds(run: Run, start: Array) -> Array:
    """(K, N): powers of the right sizes. An even spread knows nothing of a user's model, and can be off by decades."""
    from qvimodels.coordinator.backends.modelled import SizingBackend

    backend = SizingBackend(run.game)
    rounds = Rounds(backend, start.copy(), interrupted=lambda: run.timed_out)
    with suppress(SolveError):
        for _ in range(_CVXPY_ROUNDS):
            if run.timed_out or not rounds.play():
                break
    sending = rounds.strategies.any(axis=1, keepdims=True)
    return np.where(sending, rounds.strategies, reference_point(backend.links, None))
