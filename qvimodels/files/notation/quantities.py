"""Quantities with units, such as ``23 dBm`` or ``2 Mbit/s``."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.files.notation.numerals import is_number, parse_number, tidy

Kind = Literal["power", "noise", "frequency", "rate", "ratio", "decibels", "length", "time", "number"]


class _Unit(NamedTuple):
    """A number x in this unit is ``x * 10**exponent`` in SI units, or in decibels ``10**(x / 10) * 10**exponent``."""

    exponent: int = 0
    decibels: bool = False
    per_hertz: bool = False


_PREFIX_EXPONENTS = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}


def _prefixed(*bases: str, prefixes: str) -> dict[str, _Unit]:
    """Each of the base units, alone and after each letter of ``prefixes``."""
    return {prefix + base: _Unit(_PREFIX_EXPONENTS[prefix]) for base in bases for prefix in ["", *prefixes]}


_POWERS = _prefixed("W", prefixes="fpnuμmk") | {"dBm": _Unit(-3, decibels=True), "dBW": _Unit(decibels=True)}
_DENSITIES = {f"{name}/Hz": unit._replace(per_hertz=True) for name, unit in _POWERS.items()}
_UNITS: dict[Kind, dict[str, _Unit]] = {
    "power": _POWERS,
    "noise": _POWERS | _DENSITIES,
    "frequency": _prefixed("Hz", prefixes="kMGT"),
    "rate": _prefixed("bit/s", "bits/s", "b/s", "bps", prefixes="kMG"),
    "ratio": {"dB": _Unit(decibels=True), "%": _Unit(-2)},
    "decibels": {"dB": _Unit()},  # These stay in decibels.
    "length": _prefixed("m", prefixes="k"),
    "time": _prefixed("s", prefixes="nuμm"),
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
_NUMBER_AND_UNIT = re.compile(
    r"""(?P<number> .*[\d.∞] | [+-]?inf )   # up to the last digit
        \s* (?P<unit> [^\d.]* )
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit, as text: ``-174`` and ``dBm/Hz`` for ``-174 dBm / Hz``. The unit may be empty."""
    found = _NUMBER_AND_UNIT.fullmatch(tidy(text))
    if not found:
        return text, ""
    return found["number"], "".join(found["unit"].split())


def quantity(name: str, value: Any, kind: Kind, bandwidth: float | None = None) -> Any:
    """``value`` in SI units.

    Parameters
    ----------
    name : str
        What errors call it.
    value : number, str or nested lists of them
        Numbers pass through, and lists are converted entry by entry.
    kind : str
        Which units it may have.
    bandwidth : float, optional
        Of one subchannel, in hertz. A noise density is multiplied by it.
    """
    is_text_array = isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.ndim > 0
    if isinstance(value, list | tuple) or is_text_array:
        return [quantity(f"{name}[{place}]", entry, kind, bandwidth) for place, entry in enumerate(value)]
    if isinstance(value, bool | dict):
        raise InputError(f"{name} is {value!r}, but must be a number, with or without a unit.")
    if isinstance(value, str):
        return _parse_quantity(name, value, kind, bandwidth)
    return value


def _parse_quantity(name: str, text: str, kind: Kind, bandwidth: float | None) -> float:
    digits, symbol = split_unit(text)
    try:
        number = parse_number(digits)
    except ValueError as error:
        cause = error if is_number(digits) else f"it must be a number, and its unit {_EXAMPLES[kind]}"
        raise InputError(f"{name} is {text!r}, but {cause}.") from None
    unit = _find_unit(symbol, kind) if symbol else _Unit()
    if unit is None or isinstance(number, complex):
        raise InputError(f"{name} is {text!r}, but its unit must be {_EXAMPLES[kind]}.")
    if unit.per_hertz and bandwidth is None:
        raise InputError(f"{name} is {text!r}, a density, so the bandwidth of a subchannel must be given too.")

    try:
        linear = 10 ** (number / 10) if unit.decibels else number
    except OverflowError:
        raise InputError(f"{name} is {text!r}, which is too large.") from None
    if unit.exponent >= 0:
        linear *= 10**unit.exponent
    else:
        linear /= 10**-unit.exponent  # 1000 is exact in floating point, and 0.001 is not.
    if unit.per_hertz and bandwidth:
        linear *= bandwidth
    return linear


def _find_unit(symbol: str, kind: Kind) -> _Unit | None:
    """The unit of this symbol, in any letter case unless that makes it another quantity."""
    units = _UNITS[kind]
    if symbol in units or _CASE_MATTERS.fullmatch(symbol):
        return units.get(symbol)
    return next((unit for name, unit in units.items() if name.lower() == symbol.lower()), None)
