"""The names of the axes of a channel array, and the option ``axes`` that lists them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.notation.numerals import tidy

RX = "rx"
TX = "tx"
SUBCHANNEL = "subchannel"
DRAW = "draw"  # one realisation of the channels
COMPLEX = "complex"  # of length 2: the real and the imaginary part
USER_WORDS = ("user", "users")  # In a data set of many users, the chosen ones are the receivers.

_SYNONYMS = {
    RX: "rx receiver receivers to destination dst",
    TX: "tx transmitter transmitters from source src sender",
    SUBCHANNEL: "subchannel subchannels sub sc subcarrier subcarriers subband channel carrier frequency freq tone",
    DRAW: "draw draws realisation realization sample trial snapshot",
    COMPLEX: "complex reim realimag iq part",
}
_AXIS_OF_WORD = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_AXIS_OF_SIZE = {"batchsize": DRAW, "batch": DRAW, "fftsize": SUBCHANNEL}

_BRACKETS_AND_PUNCTUATION = re.compile(r"\(.*\)|\[.*\]|[\W_]")
_LABEL_SUFFIX = re.compile(r"(id|index|idx|no|number|name|label|[kmg]?hz)$")  # as in rx_id and freq_MHz
_COUNT_PREFIX = re.compile(r"^(num|nof|n)_?", re.IGNORECASE)  # as in num_rx and nTx
_SPACED_OPERATOR = re.compile(r" *([*=]) *")
_POSITIVE_SIZE = re.compile("[1-9][0-9]{0,15}")


class Axes(NamedTuple):
    """The axes as the user named them.

    ``draw,rx*tx*subchannel=16`` has four names, of which the last three share the second axis of the file. Its groups
    are (1, 3), and its sizes are {"subchannel": 16}.
    """

    names: tuple[str, ...]
    groups: tuple[int, ...] = ()  # how many names each axis of the file has
    sizes: Mapping[str, int] = {}  # those that the user gave

    @property
    def flattened(self) -> bool:
        """Whether several names share an axis of the file."""
        return max(self.groups, default=1) > 1


def axis_name(text: str) -> str:
    """The axis that a word or a heading stands for, such as rx for ``Receiver ID``; else the word itself."""
    word = _BRACKETS_AND_PUNCTUATION.sub("", tidy(text).lower())
    if word in _AXIS_OF_WORD:
        return _AXIS_OF_WORD[word]
    return _AXIS_OF_WORD.get(_LABEL_SUFFIX.sub("", word), word)


def array_axis_name(text: str) -> str:
    """As `axis_name`, for the axis of an array. Those are often named by their sizes, as Sionna's ``num_rx`` is.

    A table's column of that name would hold a count, not labels.
    """
    name = axis_name(text)
    if name in _AXIS_OF_SIZE:
        return _AXIS_OF_SIZE[name]
    counted = axis_name(_COUNT_PREFIX.sub("", tidy(text)))
    return counted if counted in _SYNONYMS else name


def parse_axes(axes: str | Sequence[str] | None) -> Axes | None:
    """From text such as ``draw,rx*tx*subchannel=16``, or a list with one such word for each axis of the file."""
    if axes is None:
        return None
    words = _SPACED_OPERATOR.sub(r"\1", axes).replace(",", " ").split() if isinstance(axes, str) else axes
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(f"axes is {axes!r}, but must be names, such as draw,rx,tx,subchannel.")

    typed = ",".join(words)
    terms = [term.partition("=") for word in words for term in word.split("*")]
    names = _standard_names([name for name, _, _ in terms])
    if len(set(names)) < len(names) or not {RX, TX} <= set(names):
        raise InputError(f"axes is {typed}, but must name rx and tx, and no axis twice.")
    sizes = {name: size for name, (_, equals, size) in zip(names, terms, strict=True) if equals}
    if not all(map(_POSITIVE_SIZE.fullmatch, sizes.values())):
        raise InputError(f"axes is {typed}, but a size must be a positive whole number, as in subchannel=16.")
    return Axes(
        names=tuple(names),
        groups=tuple(word.count("*") + 1 for word in words),
        sizes={name: int(size) for name, size in sizes.items()},
    )


def _standard_names(typed: list[str]) -> list[str]:
    """``num_rx`` and ``users`` become rx, unless another axis is plainly that."""
    plain = [axis_name(name) for name in typed]
    names = [name if array_axis_name(name) in plain else array_axis_name(name) for name in plain]
    if RX in names:
        return names
    return [RX if name in USER_WORDS else name for name in names]
