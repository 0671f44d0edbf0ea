"""What the shape of an array says about its axes: their order if none was given, and the sizes of flattened ones."""

import math
from itertools import islice, permutations
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.notation.axes import COMPLEX, DRAW, RX, SUBCHANNEL, TX, Axes

_PASSES = 2  # over the axes of the file, since a size found in a later one may settle an earlier one


class _FileAxis(NamedTuple):
    names: list[str]  # of the axes that were flattened into it, the slowest first
    length: int


def infer_axes(what: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """The names of the axes. Only (K, K) and (K, K, N), the order of `Game`, are read without being told."""
    if len(shape) == 2 and shape[0] == shape[1]:
        return RX, TX
    if len(shape) == 3 and shape[0] == shape[1]:
        order_is_open = shape[2] == shape[0] and shape[0] != 1  # (K, K, K)
        if not order_is_open:
            return RX, TX, SUBCHANNEL
    choices = _possible_orders(shape)
    if not choices:
        raise InputError(
            f"{what} has shape {_written(shape)}, in which the receivers and transmitters cannot be told. Name the "
            "axes with --axes (rx, tx, subchannel, and any others), and pick entries with --select. For one flattened "
            "draw on each row, pass --axes draw,rx*tx."
        )
    raise InputError(
        f"{what} has shape {_written(shape)}, which is ambiguous. Pass --axes with one of: {'; '.join(choices)}."
    )


def _possible_orders(shape: tuple[int, ...]) -> list[str]:
    """Each value of ``--axes`` that gives as many receivers as transmitters."""
    choices = []
    for order in permutations((RX, TX, SUBCHANNEL, DRAW), len(shape)):
        if RX in order and TX in order and shape[order.index(RX)] == shape[order.index(TX)]:
            choices.append(",".join(order))
    if len(shape) == 4 and shape[0] == shape[1] and shape[-1] == 2:
        choices.append("rx,tx,subchannel,complex")
    return choices


def unflattened_shape(what: str, axes: Axes, shape: tuple[int, ...], *, matlab: bool) -> tuple[int, ...] | None:
    """The size of each named axis, where several share one of the file's. None if none do.

    With ``draw,rx*tx``, an array of shape (100, 9) has the shape (100, 3, 3).
    """
    groups = axes.groups if axes.flattened else _implied_groups(what, axes, shape, matlab=matlab)
    if groups is None:
        return None
    if len(groups) != len(shape):
        raise InputError(f"{what} has shape {_written(shape)}, but --axes names {len(groups)} axes.")
    names = iter(axes.names)
    file_axes = [_FileAxis(list(islice(names, count)), length) for count, length in zip(groups, shape, strict=True)]

    sizes = dict(axes.sizes)
    for _ in range(_PASSES):
        for axis in sorted(file_axes, key=lambda each: len(each.names)):
            _deduce_sizes(axis, sizes)
    if len(sizes) < len(axes.names):
        raise InputError(
            f"{what} has shape {_written(shape)}, which leaves the sizes open. Give one, as in "
            "--axes draw,rx*tx*subchannel=16."
        )
    if any(math.prod(sizes[name] for name in axis.names) != axis.length for axis in file_axes):
        raise InputError(
            f"{what} has shape {_written(shape)}, which does not divide into the axes {','.join(axes.names)}."
        )
    return tuple(sizes[name] for name in axes.names)


def _implied_groups(what: str, axes: Axes, shape: tuple[int, ...], *, matlab: bool) -> tuple[int, ...] | None:
    """For a matrix, ``draw,rx,tx`` means ``draw,rx*tx``. MATLAB flattens in the other order, so there it is refused."""
    if len(shape) != 2 or len(axes.names) < 3 or axes.names[0] != DRAW:
        return None
    rest = axes.names[1:]
    if not matlab:
        return 1, len(rest)
    if math.isqrt(shape[1]) < 2:  # A row is too short for two links, so MATLAB has only dropped axes of length 1.
        return None
    raise InputError(
        f"{what} has one flattened draw on each row, in an order that it does not show. For MATLAB's H(:).' "
        f"pass --axes draw,{'*'.join(rest[::-1])}; for NumPy's ravel, --axes draw,{'*'.join(rest)}."
    )


def _deduce_sizes(axis: _FileAxis, sizes: dict[str, int]) -> None:
    """Add to ``sizes`` what follows from the length of ``axis``, with as many receivers as transmitters."""
    links = sizes.get(RX) or sizes.get(TX)
    if links and len(axis.names) > 1:
        sizes.setdefault(RX, links)
        sizes.setdefault(TX, links)
    if COMPLEX in axis.names:
        sizes[COMPLEX] = 2
    known_length = math.prod(sizes.get(name, 1) for name in axis.names)
    if known_length == 0:  # An earlier pass found the axis too short for its sizes, which the caller reports.
        return
    remaining_length = axis.length // known_length
    unsized = [name for name in axis.names if name not in sizes]
    if len(unsized) == 1:
        sizes[unsized[0]] = remaining_length
    elif set(unsized) == {RX, TX}:
        sizes[RX] = sizes[TX] = math.isqrt(remaining_length)


def _written(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "()"
