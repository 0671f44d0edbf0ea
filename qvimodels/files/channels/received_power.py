"""Files of received powers, such as RSSI. They give gains only together with the power that was sent."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.tables.wording.asides import transmit_power_in
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement
from qvimodels.files.tables.wording.text import Place
from qvimodels.files.tables.wording.units import Term

# The values of --scale that mean received powers, each with the symbol of its unit.
POWER_SCALES = {"dbm": "dBm", "dbw": "dBW", "w": "W", "mw": "mW", "uw": "uW", "nw": "nW", "pw": "pW", "fw": "fW"}
_GAIN_TERMS = {Term.GAIN, Term.LOSS}
_ADVICE = "For powers, pass what was sent on each subchannel, as in --transmit-power 20dBm"
_SAME_POWER_TOLERANCE = 1e-2  # relative, between the transmit power in the file's text and the user's


def require_gains(what: str, wording: Wording, given_scale: str | None, advice: str = _ADVICE) -> None:
    """Refuse numbers that are received powers, for use where no transmit power is known. Warn if they may be."""
    if given_scale in POWER_SCALES:
        raise InputError(f"--scale {given_scale} makes the numbers of {what} received powers, not gains. {advice}.")
    about_powers = [each for each in wording.statements if _mentions_received_power(each, wording)]
    if not about_powers:
        return
    first = about_powers[0]
    if first.place is Place.FILE_NAME:  # It may be about anything.
        warnings.warn(f"{what} is read as gains, though {first} speaks of powers. {advice}.", stacklevel=2)
        return
    beyond_doubt = any(each.power_units & wording.power_units and not each.terms & _GAIN_TERMS for each in about_powers)
    if beyond_doubt or not wording.terms & _GAIN_TERMS:
        raise InputError(f"{what} holds received powers, not gains, by {first}. {advice}.")
    doubt = f"{what} speaks of gains, but also of received powers, in {first}"
    if given_scale is None:
        raise InputError(f"{doubt}. For gains, pass --scale. {advice}.")
    warnings.warn(f"{doubt}. It is read as gains. {advice}.", stacklevel=2)


def _mentions_received_power(statement: FileStatement, wording: Wording) -> bool:
    """By name or by a unit of power, and without being overruled by the heading."""
    if Term.RECEIVED_POWER in statement.terms & wording.terms:
        return True
    return bool(statement.power_units & wording.power_units)


def check_transmit_power(what: str, wording: Wording, watts: Array) -> None:
    """Warn if the file has a transmit power of its own, unless that is plainly the same as ``watts``."""
    for statement in wording.statements:
        if _may_give_another_power(statement, watts):
            warnings.warn(
                f"{what}: --transmit-power is used in place of {statement}. Make sure that they agree; the flag takes "
                "one power for each link.",
                stacklevel=2,
            )


def _may_give_another_power(statement: FileStatement, watts: Array) -> bool:
    stated = transmit_power_in(statement.text)
    if stated is None:
        return False
    if not stated:  # It names no value, but the cells of a column would.
        return statement.place is Place.COLUMN
    stated_watts = quantity("the file's transmit power", stated, "power")
    return not np.allclose(stated_watts, watts, rtol=_SAME_POWER_TOLERANCE, atol=0)


def power_scale(what: str, values: NDArray[Any], wording: Wording, given: str | None) -> str:
    """The unit of the received powers, as a key of `POWER_SCALES`."""
    if values.dtype.kind == "c":
        raise InputError(f"{what} is complex, so it is a response, not a received power. Leave out --transmit-power.")
    scale = given if given in POWER_SCALES else _stated_unit(values, wording)
    if scale is None:
        raise InputError(
            f"--transmit-power makes the numbers of {what} received powers, but the file does not give one unit of "
            "power. Pass --scale dbm, dbw, w or mw. If they are gains, leave out --transmit-power."
        )
    in_decibels = scale.startswith("db")
    scale_for_gains = "db" if in_decibels else "power"
    if given not in (None, scale, scale_for_gains):
        raise InputError(f"{what} is in {POWER_SCALES[scale]}, which --scale {given} contradicts. Leave that out.")
    if not in_decibels and np.any(values < 0):
        raise InputError(f"{what} has negative values, which no power in {POWER_SCALES[scale]} has. Check --scale.")
    return scale


def _stated_unit(values: NDArray[Any], wording: Wording) -> str | None:
    if len(wording.power_units) == 1:
        return next(iter(wording.power_units))
    if wording.power_units or Term.RSSI not in wording.terms:
        return None
    # An RSSI is in dBm by definition. A positive one is a count in some chip's own steps.
    return "dbm" if np.any(values < 0) and not np.any(values > 0) else None
