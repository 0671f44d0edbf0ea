"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ",", None]
_DASHES = str.maketrans(dict.fromkeys("−–‐‑‒﹣", "-") | {"\u200b": "", "\u200e": "", "\u200f": "", "\u2060": ""})
_UNSIGNED = r"(?:(?:\d[\d.,]*|[.,]\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|∞|nan)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.IGNORECASE)
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED})(?=[+-]))?\+?([+-]?)({_UNSIGNED})?\*?[ij]", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_SPACED_DIGITS = re.compile(r"(?<=\d)[ '’_](?=\d{3}(?!\d))")


def tidy(text: str) -> str:
    """``text`` trimmed, with plain spaces, digits and minus signs."""
    if text.isascii():
        return text.strip()
    # Normalising would turn 10⁻³ into digits that mean something else, so superscripts are left alone.
    plain = "".join(c if "<super>" in unicodedata.decomposition(c) else unicodedata.normalize("NFKC", c) for c in text)
    return plain.translate(_DASHES).strip()


def _squeezed(text: str) -> str:
    text = _SPACED_DIGITS.sub("", tidy(text))
    return re.sub(r" *([+-]) *", r"\1", text) if " " in text else text


def _parts(text: str) -> tuple[str, str | None] | None:
    """The real and the imaginary part, as text."""
    text = _squeezed(text)
    if _REAL.fullmatch(text):
        return text, None
    found = _COMPLEX.fullmatch(text[1:-1] if text.startswith("(") and text.endswith(")") else text)
    if not found or not (found[1] or found[3]):
        return None
    return found[1] or "0", found[2] + (found[3] or "1")


def is_number(text: str) -> bool:
    return _parts(text) is not None


def decimal_mark(texts: Iterable[str], default: DecimalMark = None) -> DecimalMark:
    """The mark that these numbers show to be the decimal one. ``1,234`` alone shows nothing."""
    shown = set()
    for text in texts:
        for part in _parts(text) or ():
            marks = [c for c in part or "" if c in ".,"]
            if part and marks and not _GROUPED[marks[-1]].fullmatch(part):
                shown.add(marks[-1])
    return default if not shown else None if len(shown) > 1 else "." if "." in shown else ","


def parse_number(text: str, mark: DecimalMark = None) -> float | complex:
    """Raises ValueError with the reason. ``mark`` settles what ``1,234`` means."""
    parts = _parts(text)
    if parts is None:
        raise ValueError(f"{text!r} is not a number")
    real, imaginary = parts
    return _real(real, mark) if imaginary is None else complex(_real(real, mark), _real(imaginary, mark))


def _real(text: str, mark: DecimalMark) -> float:
    plain = text.lower().replace("d", "e").replace("∞", "inf")
    if "," in plain and "." in plain:
        decimal = max(".,", key=plain.rfind)
        whole, _, rest = plain.rpartition(decimal)
        if _GROUPED["," if decimal == "." else "."].fullmatch(whole):
            plain = re.sub("[.,]", "", whole) + "." + rest
    elif _GROUPED[","].fullmatch(plain):
        if mark is None and plain.count(",") == 1:
            raise ValueError(f"{text!r} is ambiguous: write {text.replace(',', '.')} or {text.replace(',', '')}")
        plain = plain.replace(",", "." if mark == "," and plain.count(",") == 1 else "")
    elif mark == "," and _GROUPED["."].fullmatch(plain):
        raise ValueError(
            f"{text!r} is ambiguous among decimal commas: write {text.replace('.', ',')} or {text.replace('.', '')}"
        )
    else:
        plain = plain.replace(",", ".")
    try:
        return float(plain)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
