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

POWER_SCALES = {"dbm": "dBm", "dbw": "dBW", "w": "W", "mw": "mW", "uw": "uW", "nw": "nW", "pw": "pW", "fw": "fW"}
_GAINS = {Term.GAIN, Term.LOSS}
_FLAG = "For powers, pass what was sent on each subchannel, as in --transmit-power 20dBm"


def require_gains(what: str, wording: Wording, given: str | None, advice: str = _FLAG) -> None:
    """For where no transmit power is known."""
    if given in POWER_SCALES:
        raise InputError(f"--scale {given} makes the numbers of {what} received powers, not gains. {advice}.")
    speakers = [each for each in wording.statements if _speaks_of_powers(each, wording)]
    if not speakers:
        return
    if speakers[0].place is Place.FILE_NAME:  # It may be about anything.
        warnings.warn(f"{what} is read as gains, though {speakers[0]} speaks of powers. {advice}.", stacklevel=2)
        return
    beyond_doubt = any(each.power_units & wording.power_units and not each.terms & _GAINS for each in speakers)
    if beyond_doubt or not wording.terms & _GAINS:
        raise InputError(f"{what} holds received powers, not gains, by {speakers[0]}. {advice}.")
    doubt = f"{what} speaks of gains, but also of received powers, in {speakers[0]}"
    if given is None:
        raise InputError(f"{doubt}. For gains, pass --scale. {advice}.")
    warnings.warn(f"{doubt}. It is read as gains. {advice}.", stacklevel=2)


def _speaks_of_powers(statement: FileStatement, wording: Wording) -> bool:
    if Term.RECEIVED_POWER in statement.terms & wording.terms:
        return True
    return bool(statement.power_units & wording.power_units)


def check_transmit_power(what: str, wording: Wording, watts: Array) -> None:
    """Warn if the file has a transmit power of its own, unless that is plainly the same."""
    for statement in wording.statements:
        stated = transmit_power_in(statement.text)
        if stated is None or (not stated and statement.place is not Place.COLUMN):
            continue
        if not stated or not np.allclose(
            quantity("the file's transmit power", stated, "power"), watts, rtol=1e-2, atol=0
        ):
            warnings.warn(
                f"{what}: --transmit-power is used in place of {statement}. Make sure that they agree; the flag takes "
                "one power for each link.",
                stacklevel=2,
            )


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
    if given not in (None, scale, "db" if in_decibels else "power"):
        raise InputError(f"{what} is in {POWER_SCALES[scale]}, which --scale {given} contradicts. Leave that out.")
    if not in_decibels and np.any(values < 0):
        raise InputError(f"{what} has negative values, which no power in {POWER_SCALES[scale]} has. Check --scale.")
    return scale


def _stated_unit(values: NDArray[Any], wording: Wording) -> str | None:
    if len(wording.power_units) == 1:
        return next(iter(wording.power_units))
    # A positive RSSI is a count in some chip's own steps.
    by_definition = Term.RSSI in wording.terms and np.any(values < 0) and not np.any(values > 0)
    return "dbm" if by_definition and not wording.power_units else None
