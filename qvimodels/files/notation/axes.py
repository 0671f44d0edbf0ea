"""Which axis of an array is which."""

import math
import re
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.notation.numerals import tidy

RX, TX, SUBCHANNEL, DRAW, COMPLEX = "rx", "tx", "subchannel", "draw", "complex"
_SYNONYMS = {
    RX: "rx receiver receivers to destination dst",
    TX: "tx transmitter transmitters from source src sender",
    SUBCHANNEL: "subchannel subchannels sub sc subcarrier subcarriers subband channel carrier frequency freq tone",
    DRAW: "draw draws realisation realization sample trial snapshot",
    COMPLEX: "complex reim realimag iq part",
}
_NAMES = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_SIZES = {"batchsize": DRAW, "batch": DRAW, "fftsize": SUBCHANNEL}


class Axes(NamedTuple):
    """As the user named them. In ``draw,rx*tx*subchannel=16``, three share the second axis of the file."""

    names: tuple[str, ...]
    groups: tuple[int, ...] = ()  # how many names each axis of the file has
    sizes: tuple[tuple[str, int], ...] = ()

    @property
    def flattened(self) -> bool:
        return max(self.groups, default=1) > 1


def axis_name(text: str) -> str:
    """The axis that a word or a heading stands for, such as ``Receiver ID``; else the word itself."""
    word = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", tidy(text).lower())
    return _NAMES.get(word) or _NAMES.get(re.sub(r"(id|index|idx|no|number|name|label|[kmg]?hz)$", "", word), word)


def named_axis(text: str) -> str:
    """As `axis_name`, for the axis of an array. Those are often named by their sizes, as Sionna's ``num_rx`` is.

    A column of that name would hold a count.
    """
    counted = axis_name(re.sub(r"(?i)^(num|nof|n)_?", "", tidy(text)))
    return _SIZES.get(axis_name(text)) or (counted if counted in _SYNONYMS else axis_name(text))


def parse_axes(axes: str | Sequence[str] | None) -> Axes | None:
    if axes is None:
        return None
    words = re.sub(r" *([*=]) *", r"\1", axes).replace(",", " ").split() if isinstance(axes, str) else axes
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(f"axes is {axes!r}, but must be names, such as draw,rx,tx,subchannel.")
    parts = [part.partition("=") for word in words for part in word.split("*")]
    names = tuple(axis_name(name) for name, _, _ in parts)
    names = tuple(name if named_axis(name) in names else named_axis(name) for name in names)
    if RX not in names:  # A data set of many users: the chosen ones are the receivers.
        names = tuple(RX if name in ("user", "users") else name for name in names)
    if len(set(names)) < len(names) or not {RX, TX} <= set(names):
        raise InputError(f"axes is {','.join(words)}, but must name rx and tx, and no axis twice.")
    if not all(re.fullmatch("[1-9][0-9]{0,15}", size) for _, sign, size in parts if sign):
        raise InputError(f"axes is {','.join(words)}, but a size must be a positive whole number, as in subchannel=16.")
    sizes = tuple((name, int(size)) for name, (_, sign, size) in zip(names, parts, strict=True) if sign)
    return Axes(names, tuple(word.count("*") + 1 for word in words), sizes)


def unflattened(what: str, axes: Axes, shape: tuple[int, ...], matlab: bool) -> tuple[int, ...] | None:
    """The size of each named axis, where several share one of the file's, the slowest first."""
    groups = axes.groups
    if not axes.flattened:
        if len(shape) != 2 or len(axes.names) < 3 or axes.names[0] != DRAW:
            return None
        if matlab:
            if math.isqrt(shape[1]) < 2:
                return None
            rest = axes.names[1:]
            raise InputError(
                f"{what} has one flattened draw on each row, in an order that it does not show. For MATLAB's H(:).' "
                f"pass --axes draw,{'*'.join(rest[::-1])}; for NumPy's ravel, --axes draw,{'*'.join(rest)}."
            )
        groups = (1, len(axes.names) - 1)
    if len(groups) != len(shape):
        raise InputError(f"{what} has shape {_times(shape)}, but --axes names {len(groups)} axes.")
    names = iter(axes.names)
    members = [[next(names) for _ in range(count)] for count in groups]
    sizes = dict(axes.sizes)
    for group, total in sorted(zip(members, shape, strict=True), key=lambda each: len(each[0])) * 2:
        if len(group) > 1 and (links := sizes.get(RX) or sizes.get(TX)):
            sizes = {RX: links, TX: links} | sizes
        sizes |= {COMPLEX: 2} if COMPLEX in group else {}
        left = total // math.prod(sizes.get(name, 1) for name in group)
        if len(open_ := [name for name in group if name not in sizes]) == 1 or set(open_) == {RX, TX}:
            sizes |= dict.fromkeys(open_, left if len(open_) == 1 else math.isqrt(left))
    if len(sizes) < len(axes.names):
        raise InputError(
            f"{what} has shape {_times(shape)}, which leaves the sizes open. Give one, as in "
            "--axes draw,rx*tx*subchannel=16."
        )
    found = tuple(sizes[name] for name in axes.names)
    if [math.prod(sizes[name] for name in group) for group in members] != list(shape):
        raise InputError(
            f"{what} has shape {_times(shape)}, which does not divide into the axes {','.join(axes.names)}."
        )
    return found


def infer_axes(what: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Only (K, K) and (K, K, N), the order of `Game`, are read without being told."""
    if len(shape) == 2 and shape[0] == shape[1]:
        return RX, TX
    if len(shape) == 3 and shape[0] == shape[1] and (shape[1] != shape[2] or shape[0] == 1):
        return RX, TX, SUBCHANNEL
    names = (RX, TX, SUBCHANNEL, DRAW)
    orders = permutations(names, len(shape)) if len(shape) <= len(names) else ()
    choices = [",".join(o) for o in orders if RX in o and TX in o and shape[o.index(RX)] == shape[o.index(TX)]]
    if len(shape) > 3 and shape[-1] == 2 and shape[0] == shape[1] and len(shape) == 4:
        choices.append("rx,tx,subchannel,complex")
    if not choices:
        raise InputError(
            f"{what} has shape {_times(shape)}, in which the receivers and transmitters cannot be told. Name the axes "
            "with --axes (rx, tx, subchannel, and any others), and pick entries with --select. For one flattened "
            "draw on each row, pass --axes draw,rx*tx."
        )
    raise InputError(
        f"{what} has shape {_times(shape)}, which is ambiguous. Pass --axes with one of: {'; '.join(choices)}."
    )


def _times(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "()"
