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
CHOICES = "Pass --scale loss_db for losses in decibels, db for gains in decibels, power or amplitude."
_LEAST_LOSS_DB = 20  # No gain is as high as this, and no path loses less.


def parse_scale(scale: str | None) -> str | None:
    word = str(scale).strip().lower().replace("-", "_")
    if scale is not None and word not in (known := [*SCALES, *POWER_SCALES]):
        raise unknown("scale", scale, known)
    return None if scale is None else word


def decide_scale(what: str, values: NDArray[Any], given: str | None, wording: Wording) -> str:
    """The scale that the user gave; else the one that the file states, if its numbers do not contradict that."""
    if values.dtype.kind == "c":
        if given not in (None, "amplitude"):
            raise InputError(f"{what} is complex, so it is a response, not {SCALES[given]}. Leave out --scale.")
        if given is None and Term.DECIBELS in wording.terms and wording.place is Place.HEADING:
            raise InputError(f"{what} is complex, but headed dB. If it is linear, pass --scale amplitude.")
        return "amplitude"
    known = values[np.isfinite(check.numeric(what, values))]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    if wording.place is Place.FILE_NAME and low < _LEAST_LOSS_DB:  # It may be about anything.
        wording = Wording()

    if given == "db" and Term.LOSS in wording.terms and high > 0:
        if Term.GAIN in wording.terms:
            raise _refusal(what, f"both gain and loss in its {wording.place}")
        return "loss_db"  # The user gave the unit, and the file says what is measured in it.
    if given:
        return given
    if Term.DECIBELS in wording.terms:
        return _kind_of_decibels(what, wording, low, high)
    scale = _kind_of_linear(what, wording, low, high)
    if scale == "power" and low < 0:
        index = np.unravel_index(np.argmax(values < 0), values.shape)
        raise InputError(
            f"{what} has negative values, such as {values[index]:g} at [{', '.join(map(str, index[-3:]))}], but power "
            "gains cannot be negative. Pass --scale db for decibels, or --scale amplitude for signed amplitudes. For "
            "real and imaginary parts, name their axis complex in --axes."
        )
    return scale


def _kind_of_decibels(what: str, wording: Wording, low: float, high: float) -> str:
    terms, place = wording.terms, wording.place
    loss = Term.LOSS in terms
    gain = Term.GAIN in terms
    if place in NAMES:
        raise _refusal(what, f"dB in its {place}, but power gains cannot be in decibels")
    if place is not Place.HEADING and 0 <= low <= high <= 1:
        raise _refusal(what, f"dB in its {place}, but values between 0 and 1")
    if Term.LINEAR in terms:
        raise _refusal(what, f"words both for decibels and for linear values in its {place}")
    if loss and gain and high > 0:
        raise _refusal(what, f"loss in its {place}, but gain too")
    if loss and not gain and high <= 0:
        raise _refusal(what, f"loss in its {place}, but no positive value")
    if low >= _LEAST_LOSS_DB and not (loss or gain or Term.OVER_NOISE in terms):
        raise _refusal(what, f"{low:g} to {high:g} dB, which may be losses")
    return "loss_db" if loss and not gain else "db"


def _kind_of_linear(what: str, wording: Wording, low: float, high: float) -> str:
    terms, place = wording.terms, wording.place
    # "Path loss" is often said of a gain, which lies between 0 and 1. The heading of a column is taken at its word.
    spelled_out = any(
        each.place is Place.HEADING and ("loss" in each.text.lower() or "attenuation" in each.text.lower())
        for each in wording.statements
    )
    if Term.LOSS in terms and (high > 1 or low < 0 or spelled_out):
        raise _refusal(what, f"a loss without a unit in its {place}")
    if Term.AMPLITUDE not in terms:
        return "power"
    if terms & {Term.SQUARED, Term.POWER}:
        raise _refusal(what, "words both for amplitudes and for powers")
    if place in NAMES:
        raise _refusal(what, f"an amplitude in its {place}")
    return "amplitude"


def _refusal(what: str, clue: str) -> InputError:
    return InputError(f"{what} has {clue}. {CHOICES}")
