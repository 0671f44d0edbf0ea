"""Numbers as people and spreadsheets write them: ``1,5``, ``1 234.5``, ``1.0D-3``, ``−∞`` or ``(1+2j)``."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ",", None]  # None where it is not known

_DASHES = dict.fromkeys("−–‐‑‒﹣", "-")
_INVISIBLE = dict.fromkeys("\u200b\u200e\u200f\u2060", "")  # characters without width, and marks of direction
_TYPOGRAPHY = str.maketrans(_DASHES | _INVISIBLE)

_UNSIGNED = r"""(?:
      (?: \d[\d.,]* | [.,]\d+ )     # digits, with any dots and commas
      (?: [ed][+-]?\d+ )?           # an exponent, which Fortran writes with a D
    | inf(?:inity)? | ∞ | nan
)"""
_REAL = re.compile(rf"[+-]? {_UNSIGNED}", re.IGNORECASE | re.VERBOSE)
_COMPLEX = re.compile(
    rf"""(?: (?P<real> [+-]? {_UNSIGNED} ) (?=[+-]) )?
         \+? (?P<sign> [+-]? )          # also 1+-2j
         (?P<imaginary> {_UNSIGNED} )?  # absent in 1+j
         \*? [ij]
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Whole numbers in groups of three digits, by the mark between the groups: 1,234,567 and 1.234.567.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_GROUP_SEPARATOR = re.compile(r"(?<=\d)[ '’_](?=\d{3}(?!\d))")  # as in 1 234, 1'234 and 1_234
_SPACED_SIGN = re.compile(r" *([+-]) *")


def tidy(text: str) -> str:
    """``text`` trimmed, with plain spaces, digits and minus signs."""
    if text.isascii():
        return text.strip()
    return "".join(map(_plain_character, text)).translate(_TYPOGRAPHY).strip()


def _plain_character(character: str) -> str:
    # Normalising would turn 10⁻³ into digits that mean something else, so superscripts are left alone.
    if "<super>" in unicodedata.decomposition(character):
        return character
    return unicodedata.normalize("NFKC", character)


def is_number(text: str) -> bool:
    """Whether it has the form of a real or complex number. `parse_number` may still find it ambiguous."""
    return _real_and_imaginary(text) is not None


def parse_number(text: str, mark: DecimalMark = None) -> float | complex:
    """The value of ``text``, or a ValueError with the reason. ``mark`` settles what ``1,234`` means."""
    parts = _real_and_imaginary(text)
    if parts is None:
        raise ValueError(f"{text!r} is not a number")
    real, imaginary = parts
    if imaginary is None:
        return _parse_real(real, mark)
    return complex(_parse_real(real, mark), _parse_real(imaginary, mark))


def decimal_mark(texts: Iterable[str], default: DecimalMark = None) -> DecimalMark:
    """The mark that these numbers show to be the decimal one: None if they show both, ``default`` if neither.

    ``1,234`` alone shows nothing, since its comma may separate thousands.
    """
    shown = set()
    for text in texts:
        for part in filter(None, _real_and_imaginary(text) or ()):
            marks = [character for character in part if character in ".,"]
            if marks and not _GROUPED[marks[-1]].fullmatch(part):
                shown.add(marks[-1])
    if not shown:
        return default
    if len(shown) > 1:
        return None
    return "." if "." in shown else ","


def _real_and_imaginary(text: str) -> tuple[str, str | None] | None:
    """The two parts as text, without an imaginary one for a real number. None if it is no number."""
    text = _GROUP_SEPARATOR.sub("", tidy(text))
    if " " in text:
        text = _SPACED_SIGN.sub(r"\1", text)
    if _REAL.fullmatch(text):
        return text, None
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    found = _COMPLEX.fullmatch(text)
    if not found or not (found["real"] or found["imaginary"]):  # A lone i or j is a label.
        return None
    return found["real"] or "0", found["sign"] + (found["imaginary"] or "1")


def _parse_real(text: str, mark: DecimalMark) -> float:
    digits = text.lower().replace("d", "e").replace("∞", "inf")
    if "," in digits and "." in digits:
        digits = _without_thousands_mark(digits)
    elif _GROUPED[","].fullmatch(digits):
        one_comma = digits.count(",") == 1
        if one_comma and mark is None:
            raise ValueError(f"{text!r} is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}")
        is_decimal = one_comma and mark == ","
        digits = digits.replace(",", "." if is_decimal else "")
    elif mark == "," and _GROUPED["."].fullmatch(digits):
        raise ValueError(
            f"{text!r} is ambiguous among decimal commas: write {text.replace('.', ',')} or {text.replace('.', '')}"
        )
    else:
        digits = digits.replace(",", ".")
    try:
        return float(digits)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def _without_thousands_mark(digits: str) -> str:
    """``1234.5`` for ``1,234.5`` and ``1.234,5``: the last mark is the decimal one. Other text stays as it is."""
    decimal = max(".,", key=digits.rfind)
    thousands = "," if decimal == "." else "."
    whole, _, fraction = digits.rpartition(decimal)
    if _GROUPED[thousands].fullmatch(whole):
        return whole.replace(thousands, "") + "." + fraction
    return digits
