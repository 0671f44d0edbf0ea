"""Which axis of an array is which, and which entries are wanted."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.numerals import tidy
from qvimodels.files.quantities import index_list

RX, TX, SUBCHANNEL, DRAW = "rx", "tx", "subchannel", "draw"
_SYNONYMS = {
    RX: "rx receiver receivers to destination dst",
    TX: "tx transmitter transmitters from source src sender",
    SUBCHANNEL: "subchannel subchannels sub sc subcarrier subcarriers subband channel carrier frequency freq tone",
    DRAW: "draw draws realisation realization sample trial snapshot",
}
_NAMES = {word: name for name, words in _SYNONYMS.items() for word in words.split()}


def axis_name(text: str) -> str:
    """The axis that a word or a heading stands for, such as ``Receiver ID``; else the word itself."""
    word = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", tidy(text).lower())
    return _NAMES.get(word) or _NAMES.get(re.sub(r"(id|index|idx|no|number|name|label|[kmg]?hz)$", "", word), word)


def parse_axes(axes: str | Sequence[str] | None) -> tuple[str, ...] | None:
    if axes is None:
        return None
    words = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(f"axes is {axes!r}, but must be names, such as draw,rx,tx,subchannel.")
    names = tuple(map(axis_name, words))
    if RX not in names:  # A data set of many users: the chosen ones are the receivers.
        names = tuple(RX if name in ("user", "users") else name for name in names)
    if len(set(names)) < len(names) or not {RX, TX} <= set(names):
        raise InputError(f"axes is {','.join(words)}, but must name rx and tx, and no axis twice.")
    return names


def infer_axes(what: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Only (K, K) and (K, K, N), the order of `Game`, are read without being told."""
    if len(shape) == 2 and shape[0] == shape[1]:
        return RX, TX
    if len(shape) == 3 and shape[0] == shape[1] and (shape[1] != shape[2] or shape[0] == 1):
        return RX, TX, SUBCHANNEL
    names = (RX, TX, SUBCHANNEL, DRAW)
    orders = permutations(names, len(shape)) if len(shape) <= len(names) else ()
    choices = [",".join(o) for o in orders if RX in o and TX in o and shape[o.index(RX)] == shape[o.index(TX)]]
    if not choices:
        raise InputError(
            f"{what} has shape {_times(shape)}, in which the receivers and transmitters cannot be told. Name the axes "
            "with --axes (rx, tx, subchannel, and any others), and pick entries with --select."
        )
    raise InputError(
        f"{what} has shape {_times(shape)}, which is ambiguous. Pass --axes with one of: {'; '.join(choices)}."
    )


def parse_selection(select: Any, axes: tuple[str, ...], shape: tuple[int, ...]) -> dict[str, list[int]]:
    """``select`` is a mapping, or text such as ``draw=0,rx=4,7,9``."""
    if select is None:
        return {}
    if isinstance(select, str | list | tuple):
        text = select if isinstance(select, str) else ",".join(map(str, select))
        before, *pieces = re.split(r"(?:^|[,;\s])\s*([^\W\d]\w*)\s*=", text)
        if before.strip() or not pieces:
            raise InputError(f"select is {text!r}, but must look like draw=0 or rx=4,7,9.")
        pairs = list(zip(pieces[::2], pieces[1::2], strict=True))
    elif isinstance(select, Mapping):
        pairs = list(select.items())
    else:
        raise InputError(f"select is {select!r}, but must look like draw=0.")
    chosen = {}
    for word, entries in pairs:
        name = axis_name(word)
        name = RX if name in ("user", "users") and name not in axes else name
        if name not in axes:
            raise unknown("axis in select", word, axes)
        if name in chosen:
            raise InputError(f"select names {word} twice.")
        chosen[name] = index_list(f"select {word}", entries, shape[axes.index(name)])
        if not chosen[name] or len(set(chosen[name])) < len(chosen[name]):
            raise InputError(f"select {word} must name at least one entry, and none twice.")
    return chosen


def _times(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "()"
