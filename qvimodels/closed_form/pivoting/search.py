"""The search: attempts of passes and then Newton's method, with restarts from random powers."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.pricing import Pricing, pricing_for
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import RoundSettings, new_progress, round_work, run_rounds
from qvimodels.closed_form.pivoting.augmented_lagrangian import (
    AugmentedLagrangian,
    empty_lagrangian,
    make_pass,
    set_penalised_blocks,
    set_penalty,
)
from qvimodels.closed_form.pivoting.blocks import Blocks, empty_blocks, rebuild_block
from qvimodels.closed_form.pivoting.border import Border, empty_border, linearise_border, set_wanted_levels
from qvimodels.closed_form.pivoting.counters import count_work, reset_counters, uniform
from qvimodels.closed_form.pivoting.game_by_subchannel import (
    GameBySubchannel,
    empty_game,
    load_game,
    set_tangents,
    update_best_responses,
)
from qvimodels.closed_form.pivoting.newton_path import follow_newton_path
from qvimodels.closed_form.pivoting.schur_complement import SchurSystem, empty_schur_system
from qvimodels.closed_form.pivoting.vectors import copy
from qvimodels.closed_form.waterfilling.water_level import EXACT
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.compiler.simd import aligned_zeros
from qvimodels.compiler.tuple_pointers import refer


class _PassSettings(NamedTuple):
    most_passes: int  # in one attempt
    least_penalty: float  # An attempt draws its penalty log-uniformly between this and _MOST_PENALTY.
    multiplier_step: float  # as in `make_pass`
    target_step: float


# The numbers here were found by trial. They decide how soon the search ends, and never what is certified.
#
# A subchannel that jumps to another solution disturbs the totals, which makes others jump. In a large game that dies
# out only if the multipliers move slowly, so they do once the first attempts from a start have failed.
_FAST_PASSES = _PassSettings(most_passes=20, least_penalty=0.3, multiplier_step=0.5, target_step=1.0)
_SLOW_PASSES = _PassSettings(most_passes=200, least_penalty=0.6, multiplier_step=0.15, target_step=0.15)
_FAST_ATTEMPTS = 2
_MOST_PENALTY = 1.5
_ENOUGH_CONTINUOUS_PASSES = 15  # So many in a row end the first phase early.
_PASS_ACCURACY = 1e-4  # the inner tolerance of the best responses in the first phase

# Each start is first improved by damped rounds of best responses, which do not stop for lack of progress.
_DAMPED_ROUNDS = 60
_DAMPED_SETTINGS = RoundSettings(
    goal=1e-9, patience=2 * _DAMPED_ROUNDS, damping=0.15, simultaneous=False, inner_tolerance=1e-2
)
_FIRST_ATTEMPTS = 30  # allowed from the first start
_ATTEMPTS_GROWTH = 1.5  # from each start to the next
_MOST_ATTEMPTS = 10**6

_MOST_NEWTON_STEPS = 12
_MOST_PIVOTS = 150  # on one Newton path, and one more for each subchannel
_TIE_MARGIN = 1e-3  # Depths begin a random share of their level, up to this, from a bound, so that no breakpoints tie.
_ACCEPTED_SHARE = 0.5  # of the tolerance: a residual below it counts as an equilibrium
# Newton's method goes on below that, until the residual is below both of these or has stopped falling fast.
_GOAL_SHARE = 0.01  # of the tolerance
_GOAL = 1e-12
_SLOW_CONTRACTION = 0.3

_UNLIMITED_STEPS = 2**62  # fits the kernels' integers

# What the search must do before its next pass.
_LOAD_GAME, _START, _CONTINUE = range(3)

_PROGRESS = np.dtype(
    [
        ("next_task", np.int64),  # _LOAD_GAME, _START or _CONTINUE
        ("damped_rounds", np.int64),  # to be made at the next start
        ("steps", np.int64),  # all the passes on this game
        ("attempts", np.int64),  # since the last start
        ("attempts_allowed", np.int64),  # before a random start
        ("passes", np.int64),  # in this attempt
        ("continuous_passes", np.int64),  # how many passes in a row no subchannel has jumped
    ]
)


class _SearchState(NamedTuple):
    game: GameBySubchannel
    blocks: Blocks
    lagrangian: AugmentedLagrangian
    border: Border
    schur: SchurSystem
    power_before_newton: Array  # (N, Kp)
    progress: NDArray[Any]  # one record of _PROGRESS, in an array so that kernels can change it


class PivotingSearch:
    """A search that can pause. It holds two arrays as large as the gains, and serves one game after another.

    Attributes
    ----------
    power : (links, subchannels)
        In watts. It is the equilibrium once one is found, and until then a rough point that may exceed the budgets.
        A link that cannot meet its minimum rate spends its budget there, so the caller must still certify it.
    pricing : Pricing or None
        The cap prices that go with ``power``. It exists after `begin`.
    """

    def __init__(self, data: GameData) -> None:
        game = empty_game(data)
        border = empty_border(data, game)
        self._state = _SearchState(
            game=game,
            blocks=empty_blocks(game),
            lagrangian=empty_lagrangian(game),
            border=border,
            schur=empty_schur_system(game, border),
            power_before_newton=aligned_zeros(*game.power.shape),
            progress=np.zeros(1, _PROGRESS),
        )
        self._progress = self._state.progress[0]
        self.power = np.empty(data.noise.shape)

    def begin(self, data: GameData, power: Array, seed: int = 0) -> None:
        """Take up a game of the same shape and caps, from ``power``, and forget all that went before."""
        self._data = data
        self.pricing = pricing_for(data)
        self.power[:] = power
        reset_counters(self._state.game.counters, seed)
        self._progress["next_task"] = _LOAD_GAME
        self._progress["damped_rounds"] = _DAMPED_ROUNDS
        self._progress["steps"] = 0
        self._progress["attempts_allowed"] = _FIRST_ATTEMPTS

    def restart(self, power: Array, data: GameData | None = None, *, damped_rounds: bool = True) -> None:
        """Go on from ``power``, with ``data`` if it differs only in minimum rates or circuit powers.

        Without ``damped_rounds``, the passes begin at ``power`` itself.
        """
        if data is not None:
            self._data = data
        self.power[:] = power
        if self._progress["next_task"] == _CONTINUE:
            self._progress["next_task"] = _START
        self._progress["damped_rounds"] = _DAMPED_ROUNDS if damped_rounds else 0

    def advance(self, tol: float, work: float, steps: int = _UNLIMITED_STEPS) -> bool:
        """Make passes, at least one, until `work` or `steps` reaches these counts. True at an equilibrium.

        A call after that looks for another equilibrium, from random powers.
        """
        steps = min(steps, _UNLIMITED_STEPS)
        return _advance(self._data, self.pricing, self._state, self.power, tol=tol, work=float(work), steps=steps)

    def newton_step(self, stand_ins: GameData, limits: GameData, wanted: Array) -> bool:
        """From an equilibrium that was just found, or the last such step: a step for links with other objectives.

        The game must have no caps, and these two no prices. False if the step's path fails.

        Parameters
        ----------
        stand_ins
            Built-in links whose best responses to ``power`` are those of the true links.
        limits
            The game with the true budgets and minimum rates.
        wanted
            As for `set_wanted_levels`.
        """
        return _newton_step_towards(stand_ins, limits, self._state, wanted, self.power)

    @property
    def work(self) -> float:
        """About how many multiplications it has made."""
        return float(self._state.game.counters[0]["work"])

    @property
    def steps(self) -> int:
        """How many passes it has made."""
        return int(self._progress["steps"])


@routine
def _advance(
    data: GameData, pricing: Pricing | None, state: _SearchState, power: Array, tol: float, work: float, steps: int
) -> bool:
    return _search(refer(data), refer(pricing), refer(state), power, tol=tol, work=work, steps=steps)


@routine
def _search(
    data: GameData, pricing: Pricing | None, state: _SearchState, power: Array, tol: float, work: float, steps: int
) -> bool:
    game = state.game
    progress = state.progress[0]
    if progress["next_task"] == _LOAD_GAME:
        load_game(data, game)
    while True:
        if progress["next_task"] == _CONTINUE and progress["attempts"] >= progress["attempts_allowed"]:
            _draw_random_start(data, state, power)
        if progress["next_task"] != _CONTINUE:
            _start(data, pricing, state, power)
        found = _step(data, pricing, state, tol)
        progress["steps"] += 1
        if found or game.counters[0]["work"] >= work or progress["steps"] >= steps:
            break
    _read_powers(game, power)
    if found:
        _abandon_start(state)
    return found


@inner
def _read_powers(game: GameBySubchannel, power: Array) -> None:
    for k in range(len(power)):
        for n in range(power.shape[1]):
            power[k, n] = game.power[n, k] if game.power[n, k] < math.inf else 0.0


@routine
def _newton_step_towards(
    stand_ins: GameData, limits: GameData, state: _SearchState, wanted: Array, power: Array
) -> bool:
    search = refer(state)
    game = search.game
    data = refer(limits)
    update_best_responses(refer(stand_ins), None, game, EXACT)
    _set_unpenalised_blocks(data, search)
    linearise_border(data, None, game, search.blocks, search.border)
    set_wanted_levels(data, game, search.border, wanted)
    if not follow_newton_path(game, search.blocks, search.border, search.schur, _MOST_PIVOTS + len(game.power)):
        return False
    _read_powers(game, power)
    return True


@inner
def _abandon_start(state: _SearchState) -> None:
    """Make the next step begin from random powers."""
    progress = state.progress[0]
    progress["attempts"] = progress["attempts_allowed"]


@routine
def _draw_random_start(data: GameData, state: _SearchState, power: Array) -> None:
    """Draw each power from an exponential distribution, whose mean is an even share of the budget."""
    links, subchannels = power.shape
    for k in range(links):
        for n in range(subchannels):
            usable = data.attenuation[k, n] < math.inf
            share = -math.log(uniform(state.game.counters)) / subchannels if usable else 0.0
            power[k, n] = min(share * data.budget[k], data.mask[k, n])
    progress = state.progress[0]
    progress["next_task"] = _START
    progress["damped_rounds"] = _DAMPED_ROUNDS
    progress["attempts_allowed"] = min(int(progress["attempts_allowed"] * _ATTEMPTS_GROWTH), _MOST_ATTEMPTS)


@kernel
def _start(data: GameData, pricing: Pricing | None, state: _SearchState, power: Array) -> None:
    """Make the damped rounds on ``power``, and begin there, with the best responses' levels as the multipliers."""
    game = state.game
    progress = state.progress[0]
    links, subchannels = power.shape
    run_rounds(data, power, pricing, new_progress(links), progress["damped_rounds"], _DAMPED_SETTINGS)
    count_work(game.counters, progress["damped_rounds"] * round_work(data))
    for k in range(links):
        for n in range(subchannels):
            game.power[n, k] = power[k, n]
    update_best_responses(data, pricing, game, _PASS_ACCURACY)
    copy(state.lagrangian.level, game.mean_level)
    progress["next_task"] = _CONTINUE
    progress["attempts"] = 0
    progress["passes"] = 0


@routine
def _step(data: GameData, pricing: Pricing | None, state: _SearchState, tol: float) -> bool:
    """One pass, and Newton's method if that ends the first phase. True at an equilibrium."""
    game = state.game
    progress = state.progress[0]
    settings = _FAST_PASSES if progress["attempts"] < _FAST_ATTEMPTS else _SLOW_PASSES
    if progress["passes"] == 0:
        penalty = settings.least_penalty * (_MOST_PENALTY / settings.least_penalty) ** uniform(game.counters)
        set_penalty(data, game, state.lagrangian, penalty)
        progress["continuous_passes"] = 0
    if progress["passes"] == 0 or data.phi.size:
        set_penalised_blocks(data, game, state.blocks, state.lagrangian)

    continuous = make_pass(game, state.blocks, state.lagrangian, settings.multiplier_step, settings.target_step)
    progress["continuous_passes"] = progress["continuous_passes"] + 1 if continuous else 0
    progress["passes"] += 1
    residual = update_best_responses(data, pricing, game, _PASS_ACCURACY)
    if not residual < math.inf:
        _abandon_start(state)
        return False
    if progress["continuous_passes"] < _ENOUGH_CONTINUOUS_PASSES and progress["passes"] < settings.most_passes:
        return False

    progress["attempts"] += 1
    progress["passes"] = 0
    copy(state.power_before_newton, game.power)
    if _newton(data, pricing, state, tol):
        return True
    copy(game.power, state.power_before_newton)
    update_best_responses(data, pricing, game, _PASS_ACCURACY)
    return False


@routine
def _newton(data: GameData, pricing: Pricing | None, state: _SearchState, tol: float) -> bool:
    """The second phase, from the present powers. Says whether it reached an equilibrium."""
    game = state.game
    _set_unpenalised_depths(state)
    accepted = _ACCEPTED_SHARE * tol
    goal = min(_GOAL_SHARE * tol, _GOAL)
    residual = math.inf
    for step in range(_MOST_NEWTON_STEPS):
        if step == 0 or data.phi.size:
            _set_unpenalised_blocks(data, state)
        linearise_border(data, pricing, game, state.blocks, state.border)
        if not follow_newton_path(game, state.blocks, state.border, state.schur, _MOST_PIVOTS + len(game.power)):
            return False
        last_residual = residual
        residual = update_best_responses(data, pricing, game, EXACT)
        if residual <= goal or _SLOW_CONTRACTION * last_residual < residual <= accepted:
            break
    return residual <= accepted


@inner
def _set_unpenalised_depths(state: _SearchState) -> None:
    """Give each entry a depth without the penalty that makes its present power.

    An entry that is off or full takes its depth from the Lagrangian's level, as far as its bound allows.
    """
    game = state.game
    blocks = state.blocks
    links, subchannels = game.link_power.shape
    for n in range(subchannels):
        for k in range(links):
            level = game.level[n, k] * state.lagrangian.level[k] / game.mean_level[k]
            depth = (level - game.floor_slope[n, k] * game.floor[n, k]) / game.own_slope[n, k]
            margin = _TIE_MARGIN * level * uniform(game.counters) / game.own_slope[n, k]
            if game.power[n, k] >= game.mask[n, k]:
                blocks.depth[n, k] = max(depth, game.mask[n, k] + margin)
            elif game.power[n, k] > 0.0:
                blocks.depth[n, k] = game.power[n, k]
            else:
                blocks.depth[n, k] = min(depth, -margin)


@inner
def _set_unpenalised_blocks(data: GameData, state: _SearchState) -> None:
    """Each entry's equation is ``own_slope * depth + floor_slope * floor = level``, divided by its own slope."""
    game = state.game
    if data.phi.size:
        set_tangents(data, game, game.link_best_response)
    subchannels, width = game.power.shape
    for n in range(subchannels):
        for k in range(width):
            state.blocks.scale[n, k] = game.floor_slope[n, k] / game.own_slope[n, k]
        rebuild_block(game, state.blocks, n)
