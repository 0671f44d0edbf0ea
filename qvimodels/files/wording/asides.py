"""Remarks on the set-up, such as "Tx power 23 dBm". They hold roles and units, but not those of the table."""

from qvimodels.files.wording.text import NUMBER, Text

_END = r"(?:tx|rx|transmit(?:ter|ted|ting)?|transmission|receiver?|receiving|sender)s?"
_OTHER_UNIT = r"(?:[kmgt]?hz|[kcm]?m|met(?:er|re)s?|[mun]?s|dbi)"
_POWER_UNIT = r"(?:dbm|dbw|[mun]?w)(?:/hz)?"
_SETTING = (
    r"(?:snr|sir|sinr|noise(?: (?:power|floor|figure|variance|density))?|sigma(?:\^| )?2?|budget|bandwidth|frequency"
    r"|(?:reuse|spreading|rician|k)[ -]factor|exponent|threshold|tolerance|seed|draws|density|rate|ber|pmax|[kn])"
)
_EQUIPMENT = (
    rf"(?:{_END} (?:antenna gains?|antennas?|gains?(?=[ :=]+\d)|heights?|noise(?: figure)?|sensitivity|positions?)"
    r"|antenna gains?|(?:path ?)?loss[ -](?:exponent|model)|power (?:budget|control|allocation)|linear array"
    r"|log[ -]?(?:normal|distance))"
)
_TRANSMIT_POWER = r"(?:(?:tx|transmit(?:ter|ted)?|transmission|output) ?(?:powers?|pwr)|p ?tx|eirp)"
_VALUE = rf"(?: (?:of|is|was))?[ :=(]*[-+]?{NUMBER}(?: ?(?:{_POWER_UNIT}|{_OTHER_UNIT}|db)\b| ?%)?"


def take_settings(text: Text) -> None:
    """Named numbers, and numbers in units that no gain has."""
    text.take(rf"\b(?:{_SETTING}|{_EQUIPMENT}|{_TRANSMIT_POWER}){_VALUE}")
    text.take(rf"{NUMBER} ?{_OTHER_UNIT}\b")


def take_equipment(text: Text) -> None:
    text.take(rf"\b{_TRANSMIT_POWER}\b(?:(?: in | ?[(\[]){_POWER_UNIT}\b)?")
    text.take(rf"\b{_EQUIPMENT}\b")


def take_levels(text: Text) -> None:
    """Such as "at 10 dB" and "50% load". Take the factors first: "in 0.1 dB" is one."""
    take_power_levels(text)
    text.take(rf"{NUMBER} ?(?:db\b|%)")


def take_power_levels(text: Text) -> None:
    text.take(rf"{NUMBER} ?{_POWER_UNIT}\b")
