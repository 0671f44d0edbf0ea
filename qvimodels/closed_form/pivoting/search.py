"""Rounds of relaxation, each followed by an attempt to finish exactly."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.pricing import Pricing, pricing_for
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import RoundSettings, new_progress, round_work, run_rounds
from qvimodels.closed_form.pivoting.augmented_lagrangian import Relaxation, empty_relaxation, prepare, relax
from qvimodels.closed_form.pivoting.blocks import Blocks, empty_blocks, invert
from qvimodels.closed_form.pivoting.border import Border, empty_border, linearise
from qvimodels.closed_form.pivoting.game_by_subchannel import (
    RANDOM,
    WORK,
    Network,
    answer,
    copy,
    empty_network,
    load_game,
    uniform,
)
from qvimodels.closed_form.pivoting.newton_path import Walk, empty_walk, follow
from qvimodels.closed_form.waterfilling.water_level import EXACT
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel, routine
from qvimodels.compiler.simd import aligned_zeros
from qvimodels.compiler.tuple_pointers import refer

# The entries of `_Memory.progress`. ROUND counts from the last start, and PASS and CALM within a round.
_STAGE, _SWEEPS, _STEPS, _ROUND, _ROUNDS_ALLOWED, _PASS, _CALM = range(7)
_NEW_GAME, _NEW_START, _UNDER_WAY = range(3)
_ROUGH = 1e-4  # the accuracy of the replies along the way
_LEAD_IN, _DAMPING = 60, 0.15
_BRISK_ROUNDS, _BRISK_PASSES, _PATIENT_PASSES, _CALM_ENOUGH = 2, 20, 200, 15
_MOST_KINKS, _MOST_PATHS = 150, 12


class _Memory(NamedTuple):
    net: Network
    blocks: Blocks
    relaxation: Relaxation
    border: Border
    walk: Walk
    rough: Array  # the powers that the last relaxation ended at
    progress: NDArray[np.int64]


class PivotingSearch:
    """A search that can pause. It holds two arrays as large as the gains, and serves one game after another.

    ``power`` is the equilibrium once one is found, and until then a rough point that may exceed the budgets.
    A link that cannot meet its minimum rate spends its budget there, so the certificate has the last word.
    """

    def __init__(self, data: GameData) -> None:
        net = empty_network(data)
        border = empty_border(data, net)
        parts = empty_blocks(net), empty_relaxation(net), border, empty_walk(net, border)
        self._memory = _Memory(net, *parts, aligned_zeros(*net.power.shape), np.zeros(7, np.int64))
        self.power = np.empty(data.noise.shape)

    def begin(self, data: GameData, power: Array, seed: int = 0) -> None:
        """Take up a game of the same shape and caps, and forget all that went before."""
        self._data, self.pricing, counters = data, pricing_for(data), self._memory.net.counters
        counters[WORK], counters[RANDOM] = 0, 1 + (seed + 1) * 1_103_515 % 2_147_483_646
        self.power[:], self._memory.progress[:] = power, (_NEW_GAME, _LEAD_IN, 0, 0, 30, 0, 0)

    def restart(self, power: Array, data: GameData | None = None, *, damped_rounds: bool = True) -> None:
        """Go on from ``power``, with ``data`` if it differs only in minimum rates or circuit powers."""
        self._data, self.power[:], progress = data or self._data, power, self._memory.progress
        progress[_STAGE], progress[_SWEEPS] = min(progress[_STAGE], _NEW_START), _LEAD_IN * damped_rounds

    def advance(self, tol: float, work: float, steps: int = 2**62) -> bool:
        """Make passes, at least one, until `work` or `steps` reaches these counts. True at an equilibrium."""
        return _advance(self._data, self.pricing, self._memory, tol, float(work), min(steps, 2**62), self.power)

    @property
    def work(self) -> float:
        """About how many multiplications it has made."""
        return float(self._memory.net.counters[WORK])

    @property
    def steps(self) -> int:
        return int(self._memory.progress[_STEPS])


@kernel
def _start(data: GameData, pricing: Pricing | None, memory: _Memory, power: Array) -> None:
    """Begin at ``power``, after some damped sweeps on it."""
    net, progress, (links, subchannels) = memory.net, memory.progress, power.shape
    settings = RoundSettings(
        goal=1e-9, patience=2 * _LEAD_IN, damping=_DAMPING, simultaneous=False, inner_tolerance=1e-2
    )
    run_rounds(data, power, pricing, new_progress(links), progress[_SWEEPS], settings)
    net.counters[WORK] += progress[_SWEEPS] * round_work(data)
    for k in range(links):
        for n in range(subchannels):
            net.power[n, k] = power[k, n]
    answer(data, pricing, net, _ROUGH)
    copy(memory.relaxation.level, net.typical)
    progress[_STAGE], progress[_ROUND], progress[_PASS] = _UNDER_WAY, 0, 0


@routine
def _draw_start(data: GameData, memory: _Memory, power: Array) -> None:
    for k in range(len(power)):
        for n in range(power.shape[1]):
            share = -math.log(uniform(memory.net)) / power.shape[1] if data.inverse[k, n] < math.inf else 0.0
            power[k, n] = min(share * data.budget[k], data.mask[k, n])
    progress = memory.progress
    progress[_STAGE], progress[_SWEEPS] = _NEW_START, _LEAD_IN
    progress[_ROUNDS_ALLOWED] = min(progress[_ROUNDS_ALLOWED] * 3 // 2, 10**6)


@routine
def _finish(data: GameData, pricing: Pricing | None, memory: _Memory, tol: float) -> bool:
    """Newton's method from the present powers, with each step a path. Says whether it reached ``tol``."""
    net, blocks = memory.net, memory.blocks
    blocks.scale.fill(1.0)
    for n in range(len(net.power)):
        for k in range(len(data.budget)):
            level = net.level[n, k] * memory.relaxation.level[k] / net.typical[k]
            depth, margin = level - net.floor[n, k], 1e-3 * level * uniform(net)  # Random, so that no kinks tie.
            if net.power[n, k] >= net.mask[n, k]:
                blocks.depth[n, k] = max(depth, net.mask[n, k] + margin)
            else:
                blocks.depth[n, k] = net.power[n, k] if net.power[n, k] > 0.0 else min(depth, -margin)
        invert(net, blocks, n)
    residual = math.inf
    for _ in range(_MOST_PATHS):
        linearise(data, pricing, net, blocks, memory.border)
        if not follow(net, blocks, memory.border, memory.walk, _MOST_KINKS + len(net.power)):
            return False
        before, residual = residual, answer(data, pricing, net, EXACT)
        if residual <= min(0.01 * tol, 1e-12) or 0.3 * before < residual <= 0.5 * tol:
            break
    return residual <= 0.5 * tol


@routine
def _step(data: GameData, pricing: Pricing | None, memory: _Memory, tol: float) -> bool:
    """One pass, and if that ends a round, the attempt to finish."""
    net, progress, patient = memory.net, memory.progress, memory.progress[_ROUND] >= _BRISK_ROUNDS
    if progress[_PASS] == 0:
        softest = 0.6 if patient else 0.3
        prepare(data, net, memory.blocks, memory.relaxation, softest * (1.5 / softest) ** uniform(net))
        progress[_CALM] = 0
    progress[_CALM] = progress[_CALM] + 1 if relax(data, net, memory.blocks, memory.relaxation, patient) else 0
    progress[_PASS] += 1
    if not answer(data, pricing, net, _ROUGH) < math.inf:
        progress[_ROUND] = progress[_ROUNDS_ALLOWED]
    elif progress[_CALM] >= _CALM_ENOUGH or progress[_PASS] >= (_PATIENT_PASSES if patient else _BRISK_PASSES):
        progress[_ROUND], progress[_PASS] = progress[_ROUND] + 1, 0
        copy(memory.rough, net.power)
        if _finish(data, pricing, memory, tol):
            return True
        copy(net.power, memory.rough)
        answer(data, pricing, net, _ROUGH)
    return False


@routine
def _advance(
    data: GameData, pricing: Pricing | None, memory: _Memory, tol: float, work: float, steps: int, power: Array
) -> bool:
    return _run(refer(data), refer(pricing), refer(memory), tol, work, steps, power)


@routine
def _run(
    data: GameData, pricing: Pricing | None, memory: _Memory, tol: float, work: float, steps: int, power: Array
) -> bool:
    net, progress = memory.net, memory.progress
    if progress[_STAGE] == _NEW_GAME:
        load_game(data, net)
    while True:
        if progress[_STAGE] == _UNDER_WAY and progress[_ROUND] >= progress[_ROUNDS_ALLOWED]:
            _draw_start(data, memory, power)
        if progress[_STAGE] != _UNDER_WAY:
            _start(data, pricing, memory, power)
        found = _step(data, pricing, memory, tol)
        progress[_STEPS] += 1
        if found or net.counters[WORK] >= work or progress[_STEPS] >= steps:
            break
    for k in range(len(power)):
        for n in range(power.shape[1]):
            power[k, n] = net.power[n, k] if net.power[n, k] < math.inf else 0.0
    if found:  # Whoever asks for more wants another equilibrium.
        progress[_ROUND] = progress[_ROUNDS_ALLOWED]
    return found
