"""Remarks on the set-up, such as "Tx power 23 dBm". They hold roles and units, but not those of the table."""

import re

from qvimodels.files.tables.wording.text import NUMBER, Text, normalised
from qvimodels.files.tables.wording.units import LOSS

_END = r"(?:tx|rx|transmit(?:ter|ted|ting)?|transmission|receiver?|receiving|sender)s?"
_OTHER_UNIT = r"(?:[kmgt]?hz|[kcm]?m|met(?:er|re)s?|[mun]?s|dbi|pp[mb])"
_POWER_UNIT = r"(?:dbm|dbw|[mun]?w)(?:/hz)?"
_ANY_UNIT = rf"(?:{_POWER_UNIT}|{_OTHER_UNIT}|db)\b"
_TRANSMIT_POWER = r"(?:(?:tx|transmit(?:ter|ted)?|transmission|output) ?(?:powers?|pwr)|p ?tx|eirp)"
_EQUIPMENT = "|".join(
    [
        rf"(?:{_END} )?antenna (?:gains?|heights?)",
        rf"{_END} (?:heights?|noise(?: figure)?|sensitivity)",
        r"(?:tx|transmitter)[ /-](?:rx|receiver) (?:pairs?|links?|distances?|separations?)",
        r"(?:path ?)?loss[ -](?:exponent|model)",
        r"(?:unit|max|maximum) power|power (?:budget|control|allocation)",
        r"linear array|log[ -]?(?:normal|distance)",
    ]
)
_SETTING = "|".join(  # These are asides only with a number after them.
    [
        r"snr|sir|sinr|noise(?: (?:power|floor|figure|variance|density))?|sigma(?:\^| )?2?",
        r"budget|bandwidth|frequency|pmax|power(?= ?[:=])|rate|ber|threshold|density",
        r"(?:reuse|spreading|rician|k)[ -]factor|exponent|tolerance|seed|draws|[kn](?=[ :=]+\d+\b(?![.^]))",
        rf"{_END} (?:antennas?|gains?)(?= ?[:=])",
        _EQUIPMENT,
        _TRANSMIT_POWER,
    ]
)
_VALUE = rf"[-+]?{NUMBER}(?: ?{_ANY_UNIT}| ?%)?"
_OF_THE_VALUES = rf"gain|value|{LOSS}|offset|bias|ref|calibration|correction"
_UNIT_BEFORE = rf"(?: in | ?[(\[]| ){_ANY_UNIT}[)\]]?"
_PATH = r"(?<!\S)(?:[\w~.:-]*(?:/[\w.+-]*){2,}|[a-z]{2,}\.[a-z]{3,}\b|10\.\d{4,}/\S+)"  # a/b/c, np.savetxt, a DOI


def without_paths(written: str) -> str:
    """A path with rx or tx in it stays: "tx/rx/gain" is none."""
    return re.sub(_PATH, lambda path: path[0] if re.search(r"(?i)(?<![a-z])[rt]x", path[0]) else "path", written)


def transmit_power_in(written: str) -> str | None:
    """Such as ``20 dbm``; empty if the text speaks of a transmit power and gives none."""
    found = re.search(
        rf"\b{_TRANSMIT_POWER}\b(?:(?: of)?[ :=]*([-+]?{NUMBER} (?:dbm|dbw|m?w))\b)?", normalised(written)
    )
    return found and (found[1] or "")


def take_settings(text: Text) -> None:
    """Named numbers, and numbers in units that no gain has."""
    text.take(rf"\b(?:{_SETTING})(?:{_UNIT_BEFORE}(?= ?[:=]))?(?: (?:of|is|was))?[ :=(]*{_VALUE}")
    text.take(rf"\b(?!{_OF_THE_VALUES})[a-z]+{_UNIT_BEFORE} ?[:=] ?{_VALUE}(?= ?(?:[,;]|$))")  # margin_db = 3
    text.take(rf"(?<![\d.])\d+ x \d+(?![\d^]|e[-+]?\d)(?: {_OTHER_UNIT}\b)?")  # 500 x 500 m
    text.take(rf"(?!00){NUMBER} ?{_OTHER_UNIT}\b")


def take_equipment(text: Text) -> None:
    text.take(rf"\b{_TRANSMIT_POWER}\b(?:(?: in | ?[(\[]){_POWER_UNIT}\b)?")
    text.take(rf"\b(?:{_EQUIPMENT})\b")


def take_levels(text: Text) -> None:
    """Such as "at 10 dB" and "50% load". Take the factors first: "in 0.1 dB" is one."""
    take_power_levels(text)
    text.take(rf"(?<!\^){NUMBER} ?(?:db\b|%)")


def take_power_levels(text: Text) -> None:
    text.take(rf"(?!1 m?w){NUMBER} ?{_POWER_UNIT}\b")  # "(1 mW)" is a unit.
