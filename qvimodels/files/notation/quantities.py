"""Quantities with units, such as ``23 dBm`` or ``2 Mbit/s``."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.files.notation.numerals import is_number, parse_number, tidy

Kind = Literal["power", "noise", "frequency", "rate", "ratio", "decibels", "length", "time", "number"]


class _Unit(NamedTuple):
    exponent: int  # of ten, in SI units
    decibels: bool = False
    per_hertz: bool = False


def _prefixed(bases: str, prefixes: str) -> dict[str, _Unit]:
    exponents = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
    return {prefix + base: _Unit(exponents[prefix]) for base in bases.split() for prefix in ["", *prefixes]}


_POWER = _prefixed("W", "fpnuμmk") | {"dBm": _Unit(-3, True), "dBW": _Unit(0, True)}
_UNITS: dict[Kind, dict[str, _Unit]] = {
    "power": _POWER,
    "noise": _POWER | {f"{name}/Hz": unit._replace(per_hertz=True) for name, unit in _POWER.items()},
    "frequency": _prefixed("Hz", "kMGT"),
    "rate": _prefixed("bit/s bits/s b/s bps", "kMG"),
    "ratio": {"dB": _Unit(0, True), "%": _Unit(-2)},
    "decibels": {"dB": _Unit(0)},
    "length": _prefixed("m", "k"),
    "time": _prefixed("s", "nuμm"),
    "number": {},
}
_EXAMPLES = {
    "power": "W, mW, uW, dBm or dBW",
    "noise": "W, mW, dBm, or a density such as dBm/Hz",
    "frequency": "Hz, kHz, MHz or GHz",
    "rate": "bit/s, kbit/s, Mbit/s or Gbit/s",
    "ratio": "dB, % or none",
    "decibels": "dB",
    "length": "m or km",
    "time": "s, ms, us or ns",
    "number": "none",
}
# In another letter case, these are other quantities: megawatts, bytes, and so on.
_CASE_MATTERS = re.compile(r"M[Ww].*|PW.*|[kKMG]?B(/s|ps)|Ms|mHz")
_SPLIT = re.compile(r"(.*[\d.∞]|[+-]?inf)\s*([^\d.]*)", re.IGNORECASE | re.DOTALL)


def split_unit(text: str) -> tuple[str, str]:
    found = _SPLIT.fullmatch(tidy(text))
    return (found[1], "".join(found[2].split())) if found else (text, "")


def quantity(name: str, value: Any, kind: Kind, bandwidth: float | None = None) -> Any:
    """``value`` in SI units. Numbers pass through, and lists are converted entry by entry.

    A noise density is multiplied by ``bandwidth``.
    """
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.ndim):
        return [quantity(f"{name}[{place}]", entry, kind, bandwidth) for place, entry in enumerate(value)]
    if isinstance(value, bool | dict):
        raise InputError(f"{name} is {value!r}, but must be a number, with or without a unit.")
    if not isinstance(value, str):
        return value
    digits, symbol = split_unit(value)
    try:
        number = parse_number(digits)
    except ValueError as error:
        cause = error if is_number(digits) else f"it must be a number, and its unit {_EXAMPLES[kind]}"
        raise InputError(f"{name} is {value!r}, but {cause}.") from None
    unit = _unit(symbol, kind) if symbol else _Unit(0)
    if unit is None or isinstance(number, complex):
        raise InputError(f"{name} is {value!r}, but its unit must be {_EXAMPLES[kind]}.")
    if unit.per_hertz and bandwidth is None:
        raise InputError(f"{name} is {value!r}, a density, so the bandwidth of a subchannel must be given too.")
    try:
        linear = 10 ** (number / 10) if unit.decibels else number
    except OverflowError:
        raise InputError(f"{name} is {value!r}, which is too large.") from None
    linear = linear * 10**unit.exponent if unit.exponent >= 0 else linear / 10**-unit.exponent
    return linear * bandwidth if unit.per_hertz and bandwidth else linear


def _unit(symbol: str, kind: Kind) -> _Unit | None:
    units = _UNITS[kind]
    if symbol in units or _CASE_MATTERS.fullmatch(symbol):
        return units.get(symbol)
    return next((unit for name, unit in units.items() if name.lower() == symbol.lower()), None)


def index_list(name: str, value: Any, size: int, labels: tuple[str, ...] | None = None) -> list[int]:
    """Indices from 0, given as a list or as text such as ``0,2,4-7``. Words may be ``labels``."""
    entries = (
        value.split(",")
        if isinstance(value, str)
        else list(value)
        if isinstance(value, list | tuple | range | np.ndarray)
        else [value]
    )
    indices: list[int] = []
    for entry in entries:
        text = tidy(str(entry))
        found = re.fullmatch(r"([0-9]{1,18})(?: *- *([0-9]{1,18}))?", text)
        if found and int(found[1]) <= int(found[2] or found[1]) < size:
            indices += range(int(found[1]), int(found[2] or found[1]) + 1)
        elif labels and not found and str(entry).strip() in labels:
            indices.append(labels.index(str(entry).strip()))
        elif text:
            raise InputError(
                f"{name} has {text!r}, but takes numbers from 0 to {size - 1} and ranges such as 0-{size - 1}."
            )
    return indices
