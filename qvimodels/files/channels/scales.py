"""What the numbers of a file are: gains, amplitudes, decibels or losses. Where that is in doubt, they are refused."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.files.channels.received_power import POWER_SCALES
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.text import NAMES, Place
from qvimodels.files.tables.wording.units import Term

SCALES = {"power": "linear power gains", "amplitude": "amplitudes", "db": "decibels", "loss_db": "losses in decibels"}
SCALE_ADVICE = "Pass --scale loss_db for losses in decibels, db for gains in decibels, power or amplitude."
_LEAST_LOSS_DB = 20  # No gain is as high as this, and no path loses less.


def parse_scale(scale: str | None) -> str | None:
    """The user's ``scale`` as a key of `SCALES` or of `POWER_SCALES`."""
    if scale is None:
        return None
    word = str(scale).strip().lower().replace("-", "_")
    known = [*SCALES, *POWER_SCALES]
    if word not in known:
        raise unknown("scale", scale, known)
    return word


def decide_scale(what: str, values: NDArray[Any], given: str | None, wording: Wording) -> str:
    """The scale that the user gave; else the one that the file states, if its numbers do not contradict that."""
    if values.dtype.kind == "c":
        _require_response(what, given, wording)
        return "amplitude"
    finite = values[np.isfinite(check.numeric(what, values))]
    lowest = float(finite.min()) if finite.size else 0.0
    highest = float(finite.max()) if finite.size else 0.0
    # The name of a file may be about anything, so it counts only where the numbers look like losses.
    if wording.place is Place.FILE_NAME and lowest < _LEAST_LOSS_DB:
        wording = Wording()

    if given == "db" and Term.LOSS in wording.terms and highest > 0:
        if Term.GAIN in wording.terms:
            raise _refusal(what, f"both gain and loss in its {wording.place}")
        return "loss_db"  # The user gave the unit, and the file says what is measured in it.
    if given:
        return given
    if Term.DECIBELS in wording.terms:
        return _gain_or_loss(what, wording, lowest, highest)
    scale = _power_or_amplitude(what, wording, lowest, highest)
    if scale == "power" and lowest < 0:
        raise _negative_gain(what, values)
    return scale


def _require_response(what: str, given: str | None, wording: Wording) -> None:
    """Complex numbers can only be amplitudes."""
    if given not in (None, "amplitude"):
        raise InputError(f"{what} is complex, so it is a response, not {SCALES[given]}. Leave out --scale.")
    if given is None and Term.DECIBELS in wording.terms and wording.place is Place.HEADING:
        raise InputError(f"{what} is complex, but headed dB. If it is linear, pass --scale amplitude.")


def _gain_or_loss(what: str, wording: Wording, lowest: float, highest: float) -> str:
    """``db`` or ``loss_db``, for a file that speaks of decibels."""
    place = wording.place
    says_loss = Term.LOSS in wording.terms
    says_gain = Term.GAIN in wording.terms
    if place in NAMES:
        raise _refusal(what, f"dB in its {place}, but power gains cannot be in decibels")
    if place is not Place.HEADING and 0 <= lowest <= highest <= 1:
        raise _refusal(what, f"dB in its {place}, but values between 0 and 1")
    if Term.LINEAR in wording.terms:
        raise _refusal(what, f"words both for decibels and for linear values in its {place}")
    if says_loss and says_gain and highest > 0:
        raise _refusal(what, f"loss in its {place}, but gain too")
    if says_loss and not says_gain:
        if highest <= 0:
            raise _refusal(what, f"loss in its {place}, but no positive value")
        return "loss_db"
    if lowest >= _LEAST_LOSS_DB and not says_gain and Term.OVER_NOISE not in wording.terms:
        raise _refusal(what, f"{lowest:g} to {highest:g} dB, which may be losses")
    return "db"


def _power_or_amplitude(what: str, wording: Wording, lowest: float, highest: float) -> str:
    """``power`` or ``amplitude``, for a file that does not speak of decibels."""
    # "Path loss" is often said of a gain, which lies between 0 and 1. The heading of a column is taken at its word.
    if Term.LOSS in wording.terms and (highest > 1 or lowest < 0 or _is_headed_loss(wording)):
        raise _refusal(what, f"a loss without a unit in its {wording.place}")
    if Term.AMPLITUDE not in wording.terms:
        return "power"
    if wording.terms & {Term.SQUARED, Term.POWER}:
        raise _refusal(what, "words both for amplitudes and for powers")
    if wording.place in NAMES:
        raise _refusal(what, f"an amplitude in its {wording.place}")
    return "amplitude"


def _is_headed_loss(wording: Wording) -> bool:
    """In full, and not by an abbreviation such as PL."""
    headings = [each.text.lower() for each in wording.statements if each.place is Place.HEADING]
    return any("loss" in heading or "attenuation" in heading for heading in headings)


def _negative_gain(what: str, values: NDArray[Any]) -> InputError:
    index = np.unravel_index(np.argmax(values < 0), values.shape)
    within_draw = ", ".join(map(str, index[-3:]))
    return InputError(
        f"{what} has negative values, such as {values[index]:g} at [{within_draw}], but power "
        "gains cannot be negative. Pass --scale db for decibels, or --scale amplitude for signed amplitudes. For "
        "real and imaginary parts, name their axis complex in --axes."
    )


def _refusal(what: str, clue: str) -> InputError:
    return InputError(f"{what} has {clue}. {SCALE_ADVICE}")
