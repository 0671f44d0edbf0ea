"""The words in the name of a variable, a field or a column."""

import re
from enum import IntEnum
from typing import NamedTuple

from qvimodels.files.notation.numerals import tidy

_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z][a-z]|dB)")  # inside PathLoss and gaindB
_GLUED_PART = re.compile(
    r"""^(Re|Im|re|im|real|imag) (?=[A-Z])      # ImH
      | (?<=[A-Z]) (?=(re|im|real|imag)$)       # Him
    """,
    re.VERBOSE,
)


class Component(IntEnum):
    REAL = 0
    IMAGINARY = 1


_COMPONENTS = {
    "re": Component.REAL,
    "real": Component.REAL,
    "im": Component.IMAGINARY,
    "imag": Component.IMAGINARY,
    "imaginary": Component.IMAGINARY,
}


class ComplexPart(NamedTuple):
    """What a name such as ``h_real`` says. Two parts of one complex array have the same stem."""

    component: Component
    stem: tuple[str, ...]  # the other words of the name


def name_words(name: str) -> list[str]:
    """Its runs of ASCII letters and digits, in lower case: path, loss and db for ``PathLoss_dB``."""
    return re.findall(r"[a-z0-9]+", _WORD_START.sub(" ", tidy(name)).lower())


def complex_part(name: str) -> ComplexPart | None:
    """For a name such as ``h_real`` or ``ImH``. None unless it names exactly one of the two parts."""
    words = name_words(_GLUED_PART.sub(r"\1 ", name))
    components = [_COMPONENTS[word] for word in words if word in _COMPONENTS]
    if len(components) != 1:
        return None
    return ComplexPart(components[0], stem=tuple(word for word in words if word not in _COMPONENTS))
