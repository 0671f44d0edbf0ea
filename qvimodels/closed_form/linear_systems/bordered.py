"""Linear systems with the structure of the game: N blocks of K x K, and a border.

Links couple only within a subchannel, and subchannels only through a few multipliers. Eliminating the
blocks one at a time takes O(N K^3) work and O(K^2) memory.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.linear_systems.dense import solve_in_place, subtract_multiple
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel


class Bordered(NamedTuple):
    """Unknowns ``x`` (K, N), with ``dp = scale * x``, and ``y``: the links' slots, then the cap rows.

    With ``dI`` the change of interference, the equations are, for each power, slot and cap row:

        own * x + coupling * dI + slot_column * y[slot] + cap_column * sum(weight * price_scale * y[cap])
        sum over n of (slot_power * dp + slot_interference * dI) + corner @ y
        load_scale * (change of load) + corner @ y
    """

    own: Array  # (K, N)
    coupling: Array  # (K, N)
    scale: Array  # (K, N)
    owner: NDArray[np.int64]  # (slots,) the link of each slot
    slot_column: Array  # (slots, N)
    slot_power: Array  # (slots, N)
    slot_interference: Array  # (slots, N)
    cap_column: Array  # (K, N)
    price_scale: Array  # (cap rows,)
    load_scale: Array  # (cap rows,)
    corner: Array  # (slots + cap rows) square


@register_jitable  # Compiled within kernels, and plain NumPy for Python: see `kernel`.
def empty_system(data: GameData, owner: NDArray[np.int64]) -> Bordered:
    (links, subchannels), slots, rows = data.noise.shape, len(owner), data.cap_rows
    grids, strips = np.zeros((4, links, subchannels)), np.zeros((3, slots, subchannels))
    corner = np.zeros((slots + rows, slots + rows))
    return Bordered(
        grids[0], grids[1], grids[2], owner, strips[0], strips[1], strips[2], grids[3],
        np.zeros(rows), np.zeros(rows), corner,
    )  # fmt: skip


@inner
def _load_block(data: GameData, system: Bordered, n: int, block: Array) -> None:
    block.fill(0.0)
    for k in range(len(block)):
        if system.coupling[k, n] != 0.0:
            for i in range(len(block)):
                block[k, i] = system.coupling[k, n] * data.gains[k, i, n] * system.scale[i, n]
        block[k, k] = system.own[k, n]


@inner
def _cap_entry(data: GameData, system: Bordered, c: int, k: int, n: int) -> float:
    return system.cap_column[k, n] * data.cap_weight[c, k, n] * system.price_scale[data.cap_row[c, n]]


@inner
def _eliminate(data: GameData, system: Bordered, n: int, block: Array, row: Array, schur: Array) -> None:
    """Subtract from the border what subchannel ``n``'s solved block contributes to it."""
    links, slots, caps, border = len(block), len(system.owner), len(data.cap_row), len(schur)
    for q in range(slots + caps):
        row.fill(0.0)
        target = q if q < slots else slots + data.cap_row[q - slots, n]
        for i in range(links):
            if q >= slots:
                entry = system.load_scale[target - slots] * data.cap_weight[q - slots, i, n]
            elif i == system.owner[q]:
                entry = system.slot_power[q, n]
            else:
                entry = system.slot_interference[q, n] * data.gains[system.owner[q], i, n]
            if entry != 0.0:
                subtract_multiple(row, entry * system.scale[i, n], block[i, links:])
        subtract_multiple(schur[target, :slots], -1.0, row)
        for c in range(caps):
            schur[target, slots + data.cap_row[c, n]] += row[slots + c]
        subtract_multiple(schur[target, border:], -1.0, row[slots + caps :])


@kernel
def solve_bordered(data: GameData, system: Bordered, x: Array, y: Array) -> float:
    """Overwrite right-hand sides ``x`` (R, K, N) and ``y`` (R, border) with the solutions.

    Returns the sign of the determinant, or 0 if a block or the border is singular.
    """
    sides, links, subchannels = x.shape
    slots, caps, border = len(system.owner), len(data.cap_row), len(system.corner)
    first_side = links + slots + caps
    block, row = np.empty((links, first_side + sides)), np.empty(slots + caps + sides)
    schur = np.empty((border, border + sides))
    for i in range(border):
        for j in range(border + sides):
            schur[i, j] = system.corner[i, j] if j < border else y[j - border, i]
    sign = 1.0
    for n in range(subchannels):
        _load_block(data, system, n, block)
        for q in range(slots):
            block[system.owner[q], links + q] = system.slot_column[q, n]
        for k in range(links):
            for c in range(caps):
                block[k, links + slots + c] = _cap_entry(data, system, c, k, n)
            for r in range(sides):
                block[k, first_side + r] = x[r, k, n]
        sign *= solve_in_place(block, first_side + sides)
        _eliminate(data, system, n, block, row, schur)
    for i in range(border):  # Pivoting compares rows, so bring them to one size.
        size = 1e-300
        for j in range(border):
            size = max(size, abs(schur[i, j]))
        for j in range(border + sides):
            schur[i, j] /= size
    sign *= solve_in_place(schur, border + sides)
    for r in range(sides):
        for i in range(border):
            y[r, i] = schur[i, border + r]
    # Factoring each block again costs less than the pass above, and spares storing K x K x N numbers.
    for n in range(subchannels):
        _load_block(data, system, n, block)
        for r in range(sides):
            for k in range(links):
                block[k, links + r] = x[r, k, n]
                for c in range(caps):
                    block[k, links + r] -= _cap_entry(data, system, c, k, n) * y[r, slots + data.cap_row[c, n]]
            for q in range(slots):
                block[system.owner[q], links + r] -= system.slot_column[q, n] * y[r, q]
        solve_in_place(block, links + sides)
        for r in range(sides):
            for k in range(links):
                x[r, k, n] = block[k, links + r]
    return sign
