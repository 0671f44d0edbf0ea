"""What the numbers of a file are: gains, amplitudes, decibels or losses. Where that is in doubt, they are refused."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.files.labels import words
from qvimodels.game import checked
from qvimodels.game.game import Game

SCALES = {"power": "linear power gains", "amplitude": "amplitudes", "db": "decibels", "loss_db": "losses in decibels"}
_LOSS = re.compile(r"(fs)?pl\d*|pls|fsl|mcl|att|atten|.*attenuat.*|.*loss(es)?")
_AMPLITUDE = {"amplitude", "amplitudes", "magnitude", "magnitudes", "mag", "amp", "ampl", "abs", "modulus", "sqrt"}
_SQUARED = {"squared", "square", "sq", "sqr", "sqd", "abs2", "mag2", "magsq", "abssq", "power"}
_CHOICES = "Pass --scale loss_db for losses in decibels, db for gains in decibels, power or amplitude."


class Wording(NamedTuple):
    """What a file says beside its numbers. A ``heading`` is believed. Any other text, such as a title or the name of
    a variable, may be about something else, so the numbers must bear it out."""

    text: str = ""
    place: str = "name"  # "heading", "title", "name" or "file name"

    def terms(self) -> set[str]:
        text = self.text
        if self.place == "title":  # Such as "at an SNR of 10 dB" and "path loss exponent 3.5".
            text = re.sub(r"(?i)\d\s*dB\w*|(path\W?)?loss\W+(exponent|model)|\bpower\W+(budget|control)", " ", text)
        found = {part for word in words(text) for part in re.split(r"(?<=\w)(dbm?)$", word) if part}
        found |= (
            {"squared"} if re.search(r"(\^|\*\*)\W?2|²", text) else {"abs"} if re.search(r"\|.+\|", text) else set()
        )
        return found | ({"db"} if found & {"decibel", "decibels"} else set())


def is_loss(terms: set[str]) -> bool:
    return any(map(_LOSS.fullmatch, terms))


def parse_scale(scale: str | None) -> str | None:
    word = str(scale).strip().lower().replace("-", "_")
    if scale is not None and word not in SCALES:
        raise unknown("scale", scale, SCALES)
    return None if scale is None else word


def decide_scale(what: str, values: NDArray[Any], given: str | None, wording: Wording) -> str:
    """The scale that the user gave; else the one that the file states, if its numbers do not contradict that."""
    if values.dtype.kind == "c":
        if given not in (None, "amplitude"):
            raise InputError(f"{what} is complex, so it is a response, not {SCALES[given]}. Leave out --scale.")
        return "amplitude"
    known = np.isfinite(check.numeric(what, values))
    low, high = (float(each(values[known])) if known.any() else 0.0 for each in (np.min, np.max))
    terms, believed = wording.terms(), wording.place in ("heading", "title")
    if wording.place == "file name" and not low >= 20:
        terms = set()
    loss, decibels = is_loss(terms), "db" in terms
    both = loss and bool(terms & {"gain", "gains"})

    def refuse(clue: str) -> InputError:
        return InputError(f"{what} has {clue}. {_CHOICES}")

    if given == "db" and loss and high > 0:
        if both:
            raise refuse(f"both gain and loss in its {wording.place}")
        return "loss_db"  # The user gave the unit, and the file says what is measured in it.
    if given:
        return given
    if "dbm" in terms and wording.place != "title":
        raise InputError(f"{what} is in dBm, so no gain. Subtract the transmit power, and head it gain_db.")
    if decibels and not believed:
        raise refuse(f"dB in its {wording.place}, but power gains cannot be in decibels")
    if decibels:
        if wording.place == "title" and 0 <= low <= high <= 1:
            raise refuse("dB in its title, but values between 0 and 1")
        if loss and (high > 0) == both:
            raise refuse(f"loss in its {wording.place}, but {'gain too' if both else 'no positive value'}")
        if not loss and low >= 20 and not terms & {"gain", "gains", "cnr", "snr"}:
            raise refuse(f"{low:g} to {high:g} dB, which may be losses")
        return "loss_db" if loss and not both else "db"
    if loss and (high > 1 or low < 0 or (wording.place == "heading" and terms & {"loss", "pathloss", "attenuation"})):
        raise refuse(f"a loss without a unit in its {wording.place}")
    if terms & _AMPLITUDE and not terms & _SQUARED:
        if believed:
            return "amplitude"
        raise refuse(f"an amplitude in its {wording.place}")
    if low < 0:
        index = np.unravel_index(np.argmax(values < 0), values.shape)
        raise InputError(
            f"{what} has negative values, such as {values[index]:g} at [{', '.join(map(str, index[-3:]))}], but power "
            "gains cannot be negative. Pass --scale db for decibels, or --scale amplitude for signed amplitudes. For "
            "real and imaginary parts, name their axis complex in --axes."
        )
    return "power"


def in_scale(what: str, values: NDArray[Any], scale: str) -> Array:
    """The power gains."""
    if values.dtype.kind == "c":
        return checked.squared_magnitude(values)
    gains = checked.squared_magnitude(check.numeric(what, values))
    with np.errstate(over="ignore"):
        if scale in ("db", "loss_db"):
            return np.power(10.0, np.divide(gains, 10 if scale == "db" else -10, out=gains), out=gains)
        return np.square(gains, out=gains) if scale == "amplitude" else gains


def to_power_gains(what: str, values: NDArray[Any], scale: Any, wording: Wording | None = None) -> Array:
    return in_scale(what, values, decide_scale(what, values, parse_scale(scale), wording or Wording()))


def warn_if_misread(game: Game, scale: str | None) -> None:
    """Of the usual signs of wrong axes and of a wrong scale."""
    means = game.gains.mean(axis=2)
    direct, strongest = means.diagonal().copy(), (means * (1 - np.eye(len(means)))).max(axis=1)
    most, doubts = float(game.gains.max()), []
    if np.mean(direct < 0.1 * strongest) >= 0.5:
        doubts.append(
            "the direct gains are much weaker than the cross gains: most links hear an interferer over 10 dB "
            "above their own transmitter. Check --axes, and that receiver k belongs with transmitter k."
        )
    if (most > 1 and game.noise.max() < 1e-7) or (most >= 1e5 and scale in ("db", "loss_db")):
        doubts.append(
            f"the largest gain is {10 * np.log10(most):+.0f} dB, but no radio channel amplifies. Unless the gains are "
            "normalised, check --scale: losses need --scale loss_db."
        )
    elif 0 < most < 1e-20:
        doubts.append(f"the largest gain is {10 * np.log10(most):.0f} dB, which no receiver could hear. Check --scale.")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=4)
