"""Remarks on the set-up, such as "Tx power 23 dBm". They hold roles and units, but not those of the table."""

import re

from qvimodels.files.tables.wording.text import NUMBER, Text, normalised
from qvimodels.files.tables.wording.units import LOSS

_LINK_END = r"(?:tx|rx|transmit(?:ter|ted|ting)?|transmission|receiver?|receiving|sender)s?"
_OTHER_UNIT = r"(?:[kmgt]?hz|[kcm]?m|met(?:er|re)s?|[mun]?s|dbi|pp[mb])"  # GHz, km, ms, dBi, ppm
_POWER_UNIT = r"(?:dbm|dbw|[mun]?w)(?:/hz)?"  # dBm, mW, dBm/Hz
_ANY_UNIT = rf"(?:{_POWER_UNIT}|{_OTHER_UNIT}|db)\b"
_VALUE = rf"[-+]?{NUMBER}(?: ?{_ANY_UNIT}| ?%)?"  # 3, -104 dBm, 50%
_UNIT_AFTER_NAME = rf"(?: in | ?[(\[]| ){_ANY_UNIT}[)\]]?"  # " in dBm", " (dBm)", " dBm"

# Tx power, output pwr, Ptx, EIRP
_TRANSMIT_POWER = r"(?:(?:tx|transmit(?:ter|ted)?|transmission|output) ?(?:powers?|pwr)|p ?tx|eirp)"
_STATED_TRANSMIT_POWER = re.compile(
    rf"\b{_TRANSMIT_POWER}\b"
    rf"(?:(?: of)?[ :=]*(?P<power>[-+]?{NUMBER} (?:dbm|dbw|m?w))\b)?"  # " of 20 dBm", " = 0.1 W"
)
# Phrases with a word for a role, a loss, a power or a scale that is not about the table.
_EQUIPMENT = "|".join(
    [
        rf"(?:{_LINK_END} )?antenna (?:gains?|heights?)",  # rx antenna gain
        rf"{_LINK_END} (?:heights?|noise(?: figure)?|sensitivity)",  # receiver noise figure
        r"(?:tx|transmitter)[ /-](?:rx|receiver) (?:pairs?|links?|distances?|separations?)",  # tx-rx pairs
        r"(?:path ?)?loss[ -](?:exponent|model)",
        r"(?:unit|max|maximum) power|power (?:budget|control|allocation)",
        r"linear array|log[ -]?(?:normal|distance)",
    ]
)
# These are asides only with a number after them.
_SETTING = "|".join(
    [
        r"snr|sir|sinr|noise(?: (?:power|floor|figure|variance|density))?|sigma(?:\^| )?2?",
        r"budget|bandwidth|frequency|pmax|power(?= ?[:=])|rate|ber|threshold|density",
        r"(?:reuse|spreading|rician|k)[ -]factor|exponent|tolerance|seed|draws",
        r"[kn](?=[ :=]+\d+\b(?![.^]))",  # K = 4, with a whole number
        rf"{_LINK_END} (?:antennas?|gains?)(?= ?[:=])",  # tx antennas: 4
        _EQUIPMENT,
        _TRANSMIT_POWER,
    ]
)
# noise = 1e-9, SNR of 10 dB, Tx power (dBm): 23
_KNOWN_SETTING = rf"\b(?:{_SETTING})(?:{_UNIT_AFTER_NAME}(?= ?[:=]))?(?: (?:of|is|was))?[ :=(]*{_VALUE}"
# margin_db = 3, unless the name may be about the table's own numbers
_ABOUT_THE_VALUES = rf"gain|value|{LOSS}|offset|bias|ref|calibration|correction"
_OTHER_SETTING = rf"\b(?!{_ABOUT_THE_VALUES})[a-z]+{_UNIT_AFTER_NAME} ?[:=] ?{_VALUE}(?= ?(?:[,;]|$))"
_DIMENSIONS = rf"(?<![\d.])\d+ x \d+(?![\d^]|e[-+]?\d)(?: {_OTHER_UNIT}\b)?"  # 500 x 500 m, but not 5 x 10^3
_OTHER_MEASURE = rf"(?!00){NUMBER} ?{_OTHER_UNIT}\b"  # 2.4 GHz, but not the 000s that mean thousands
_RATIO_LEVEL = rf"(?<!\^){NUMBER} ?(?:db\b|%)"  # 10 dB and 50%, but not |h|^2 dB
_POWER_LEVEL = rf"(?!1 m?w){NUMBER} ?{_POWER_UNIT}\b"  # 23 dBm, but not (1 mW), which is a unit

# These two match the text as it was written.
_PATH = re.compile(
    r"""(?<!\S)
        (?: [\w~.:-]* (?: /[\w.+-]* ){2,}   # a/b/c, or a URL
          | [a-z]{2,} \. [a-z]{3,} \b       # np.savetxt
          | 10 \. \d{4,} / \S+              # a DOI
        )
    """,
    re.VERBOSE,
)
_RX_OR_TX = re.compile(r"(?<![a-z])[rt]x", re.IGNORECASE)


def without_paths(written: str) -> str:
    """The text with the word "path" for each name of a file or the like. "tx/rx/gain" is none, and stays."""
    return _PATH.sub(lambda found: found.group() if _RX_OR_TX.search(found.group()) else "path", written)


def transmit_power_in(written: str) -> str | None:
    """Such as ``20 dbm``. Empty if the text speaks of a transmit power and gives none, and None if it does not."""
    found = _STATED_TRANSMIT_POWER.search(normalised(written))
    if found is None:
        return None
    return found["power"] or ""


def take_settings(text: Text) -> None:
    """Take named numbers, and numbers in units that no gain has."""
    for pattern in _KNOWN_SETTING, _OTHER_SETTING, _DIMENSIONS, _OTHER_MEASURE:
        text.take(pattern)


def take_equipment(text: Text) -> None:
    """Take phrases such as "Tx power in dBm" and "antenna gain", which have no number."""
    text.take(rf"\b{_TRANSMIT_POWER}\b(?:(?: in | ?[(\[]){_POWER_UNIT}\b)?")
    text.take(rf"\b(?:{_EQUIPMENT})\b")


def take_levels(text: Text) -> None:
    """Take the numbers of "at 10 dB" and "50% load". Take the factors first: "in 0.1 dB" is one."""
    take_power_levels(text)
    text.take(_RATIO_LEVEL)


def take_power_levels(text: Text) -> None:
    text.take(_POWER_LEVEL)
