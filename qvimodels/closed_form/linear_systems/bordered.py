"""Linear systems with the structure of the game: N blocks of K x K, and a border.

Links couple only within a subchannel, and subchannels only through a few multipliers. Eliminating the
blocks one at a time takes O(N K^3) work and O(K^2) memory. With ``A[n]`` the block of subchannel ``n``::

    A[n] x[n] + B[n] y = f[n]        for each n
    sum of C[n] x[n] + D y = g

the border's unknowns solve the Schur complement ``(D - sum of C A^-1 B) y = g - sum of C A^-1 f``, and then each
``x[n]`` solves its own block.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.linear_systems.dense import solve_in_place, subtract_multiple
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel

_TINY = 1e-300  # keeps a row of zeros from dividing by zero


class Bordered(NamedTuple):
    """Unknowns ``x`` (K, N), with ``dp = scale * x``, and ``y``: the links' slots, then the cap rows.

    A *slot* is an unknown that belongs to one link, such as the multiplier of its budget. With ``dI`` the change of
    interference, the left sides are, for each power, slot and cap row::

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
    links, subchannels = data.noise.shape
    slots = len(owner)
    rows = data.cap_rows
    by_link = np.zeros((4, links, subchannels))
    by_slot = np.zeros((3, slots, subchannels))
    return Bordered(
        own=by_link[0],
        coupling=by_link[1],
        scale=by_link[2],
        owner=owner,
        slot_column=by_slot[0],
        slot_power=by_slot[1],
        slot_interference=by_slot[2],
        cap_column=by_link[3],
        price_scale=np.zeros(rows),
        load_scale=np.zeros(rows),
        corner=np.zeros((slots + rows, slots + rows)),
    )


@kernel
def solve_bordered(data: GameData, system: Bordered, x: Array, y: Array) -> float:
    """Overwrite several right sides with their solutions.

    Parameters
    ----------
    x : (sides, links, subchannels)
        The right sides of the powers' equations.
    y : (sides, slots + cap rows)
        Those of the border's.

    Returns
    -------
    float
        The sign of the determinant, or 0 if a block or the Schur complement is singular.
    """
    sides, links, subchannels = x.shape
    border = len(system.corner)
    columns_of_b = len(system.owner) + len(data.cap_row)  # A subchannel meets only one row of each cap.
    block = np.empty((links, links + columns_of_b + sides))  # [A | B | f]
    row = np.empty(columns_of_b + sides)
    schur = np.empty((border, border + sides))  # [D | g], until the blocks are eliminated
    for i in range(border):
        for j in range(border + sides):
            schur[i, j] = system.corner[i, j] if j < border else y[j - border, i]

    sign = 1.0
    for n in range(subchannels):
        _load_block(data, system, n, block)
        _load_border_columns(data, system, n, x, block)
        sign *= solve_in_place(block, block.shape[1])
        _eliminate(data, system, n, block, row, schur)
    sign *= _solve_schur_complement(schur, y)

    # Factoring each block again costs less than the loop above, and spares storing K x K x N numbers.
    for n in range(subchannels):
        _load_block(data, system, n, block)
        _substitute_back(data, system, n, block, x, y)
    return sign


@inner
def _load_block(data: GameData, system: Bordered, n: int, block: Array) -> None:
    """Write ``A[n]`` into the first K columns, and zeros into the rest."""
    block.fill(0.0)
    for k in range(len(block)):
        if system.coupling[k, n] != 0.0:
            for i in range(len(block)):
                block[k, i] = system.coupling[k, n] * data.gains[k, i, n] * system.scale[i, n]
        block[k, k] = system.own[k, n]


@inner
def _cap_entry(data: GameData, system: Bordered, c: int, k: int, n: int) -> float:
    """The entry of ``B[n]`` for link ``k`` and cap ``c``."""
    return system.cap_column[k, n] * data.cap_weight[c, k, n] * system.price_scale[data.cap_row[c, n]]


@inner
def _load_border_columns(data: GameData, system: Bordered, n: int, x: Array, block: Array) -> None:
    """Write ``B[n]`` and the right sides after ``A[n]``."""
    links = len(block)
    first_cap = links + len(system.owner)
    first_side = first_cap + len(data.cap_row)
    for slot in range(len(system.owner)):
        block[system.owner[slot], links + slot] = system.slot_column[slot, n]
    for k in range(links):
        for c in range(len(data.cap_row)):
            block[k, first_cap + c] = _cap_entry(data, system, c, k, n)
        for side in range(len(x)):
            block[k, first_side + side] = x[side, k, n]


@inner
def _eliminate(data: GameData, system: Bordered, n: int, block: Array, row: Array, schur: Array) -> None:
    """Subtract ``C[n] A[n]^-1 [B[n] | f[n]]`` from ``schur``, given the solved ``block``. ``row`` is working memory."""
    links = len(block)
    slots = len(system.owner)
    caps = len(data.cap_row)
    for q in range(slots + caps):  # the rows of C[n]: each slot, then each cap
        row.fill(0.0)
        target = q if q < slots else slots + data.cap_row[q - slots, n]
        for i in range(links):
            if q >= slots:
                by_power = system.load_scale[target - slots] * data.cap_weight[q - slots, i, n]
            elif i == system.owner[q]:
                by_power = system.slot_power[q, n]
            else:
                by_power = system.slot_interference[q, n] * data.gains[system.owner[q], i, n]
            if by_power != 0.0:
                subtract_multiple(row, by_power * system.scale[i, n], block[i, links:])
        subtract_multiple(schur[target, :slots], -1.0, row)
        for c in range(caps):
            schur[target, slots + data.cap_row[c, n]] += row[slots + c]
        subtract_multiple(schur[target, len(schur) :], -1.0, row[slots + caps :])


@inner
def _solve_schur_complement(schur: Array, y: Array) -> float:
    """Write the solutions into ``y``, and return the sign of the determinant."""
    border, width = schur.shape
    for i in range(border):  # Pivoting compares rows, so bring them to one size.
        size = _TINY
        for j in range(border):
            size = max(size, abs(schur[i, j]))
        for j in range(width):
            schur[i, j] /= size
    sign = solve_in_place(schur, width)
    for side in range(len(y)):
        for i in range(border):
            y[side, i] = schur[i, border + side]
    return sign


@inner
def _substitute_back(data: GameData, system: Bordered, n: int, block: Array, x: Array, y: Array) -> None:
    """``x[n] = A[n]^-1 (f[n] - B[n] y)``, with ``A[n]`` loaded into ``block``."""
    sides, links, _ = x.shape
    slots = len(system.owner)
    for side in range(sides):
        column = links + side
        for k in range(links):
            block[k, column] = x[side, k, n]
            for c in range(len(data.cap_row)):
                block[k, column] -= _cap_entry(data, system, c, k, n) * y[side, slots + data.cap_row[c, n]]
        for slot in range(slots):
            block[system.owner[slot], column] -= system.slot_column[slot, n] * y[side, slot]
    solve_in_place(block, links + sides)
    for side in range(sides):
        for k in range(links):
            x[side, k, n] = block[k, links + side]
