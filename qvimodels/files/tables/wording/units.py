"""What the numbers measure, and in which unit."""

import re
from enum import Enum, auto

from qvimodels.files.tables.wording.text import TAKEN, Text
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS, PROSE, VALUE_WORDS


class Term(Enum):
    GAIN = auto()
    LOSS = auto()
    RECEIVED_POWER = auto()
    RSSI = auto()  # or another received power that its standard defines in dBm
    OVER_NOISE = auto()
    DECIBELS = auto()
    LINEAR = auto()
    AMPLITUDE = auto()
    SQUARED = auto()
    POWER = auto()
    UPLINK = auto()
    DOWNLINK = auto()


QUANTITIES = frozenset({Term.GAIN, Term.LOSS, Term.RECEIVED_POWER, Term.RSSI, Term.OVER_NOISE})
UNITS = frozenset({Term.DECIBELS, Term.LINEAR, Term.AMPLITUDE})
LOSS = r"(?:fs)?pl\d*|pls|fsl|mcl|att|atten|[a-z]*attenuat[a-z]*|[a-z]*loss(?:es)?"

_NOT_PER = r"\b(?! ?/ ?(?:[kmg]?hz|k?m|w|mw|dec\w*)\b)"  # dB/km and dBm/Hz are other units.
_POWER = r"(?:powers?|pwr)"
_LEVEL = rf"(?:{_POWER}|levels?|strengths?)"
_FORMULAS = (
    (Term.DECIBELS, r"\b[12]0 ?[*x]? ?(?:log ?10|lg)\b"),  # 10 log10 of a power is 20 log10 of its amplitude.
    (Term.LINEAR, r"\b(m?w) ?/ ?\1\b"),  # W/W
    (Term.GAIN, rf"\b(?:p ?rx?|(?:rx|received) {_POWER}) ?(?:/|-|over) ?(?:p ?tx?|(?:tx|transmit\w*) {_POWER})\b"),
)
_TERMS = (  # in the order in which they are taken
    (Term.RSSI, r"\b(?:rssi?s?|rsrp|rscp)\b"),
    (Term.RECEIVED_POWER, rf"\b(?:rx|receive[dr]?) ?(?:signal )?(?:{_LEVEL}|signals?)\b(?! gain)"),
    (Term.RECEIVED_POWER, rf"\b(?:signal|interference) {_LEVEL}\b(?! gain)"),
    (Term.RECEIVED_POWER, rf"\b(?:{_POWER} (?:received|rx)|p ?rx|rx ?lev)\b"),
    (Term.LINEAR, r"\blinear\b|(?<=[(\[])lin\b|(?:(?<=gain )|(?<=¦ )|(?<=\bin )|(?<=\b[gh] )|^)lin\b"),
    (Term.LINEAR, r"\b(?:from|not|non)(?= (?:in )?db\b)"),  # converted from dB
    (Term.DECIBELS, rf"\b(?:db|decibels?){_NOT_PER}"),
    (Term.GAIN, r"\b(?:path|channel|power)?gains?\b"),
    (Term.LOSS, rf"\b(?:{LOSS})\b"),
    (Term.OVER_NOISE, r"\bcnr\b"),
    (Term.AMPLITUDE, rf"\b(?:sqrt|square root(?: of)?)\b(?:\W*{_POWER}\b)?|\^\W?(?:0?\.5|1/2)\b"),
    (Term.SQUARED, r"\b(?:squared?(?! matrix)|sq[rd]?|(?:abs|mag) ?(?:2|sq))\b|(?:(?<!\bm)\^\W?|(?<=\S\|))2\b"),
    (Term.POWER, rf"\b(?:{_POWER}|p(?= *[(\[]? *¦))\b"),  # P with a unit
    (Term.AMPLITUDE, r"\b(?:amplitudes?|magnitudes?|mag|ampl?|abs|modulus|envelopes?|voltage(?= +¦))\b"),
    (Term.AMPLITUDE, r"(?<!\w)\|(?=[^\s|][^|]{0,20}(?<! )\|)"),  # |h|
    (Term.UPLINK, r"\b(?:up[ -]?link|ul)\b"),
    (Term.DOWNLINK, r"\b(?:down[ -]?link|dl)\b"),
)

_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_LONG_POWER_UNIT = rf"(?<!w/)\b(dbm|dbw|mw|(?:{'|'.join(_PREFIXES)})?watts?){_NOT_PER}(?!-[a-z])"
# W is also a precoder, so it is a unit only where one belongs: after a bracket, a factor, "in" or a power.
_BEFORE_A_UNIT = (r"[(\[]", TAKEN.strip(), r"(?<!w)/", r"\bin", r"\bp", "power", "powers", "pwr", "rssi", "rsrp", "rx")
_SHORT_POWER_UNIT = rf"(?:{'|'.join(f'(?<={each})' for each in _BEFORE_A_UNIT)}) *\b([unpf]?w){_NOT_PER}"

_OTHER_UNITS = (
    r"\b(?:np|nepers?|bels?|[dcm]b[a-z]{0,3})\b",  # dBi, cB
    r"\b(?:(?:milli|micro)?volts?|[mu]v|asu)\b",
    r"\b[mu]?w ?/ ?(?:\w?hz|m)\b|\b[mu]?v ?/ ?[a-z]\b",  # W/Hz, V/m
    r"\b(?:ln|logarithm\w*)\b|\blog(?= ?\d+\b(?! ?\(d)| of| scale|\(| ?[)\]])",  # but not "a measurement log"
    r"\b(?:inverse|inverted|negated)\b|\b1 ?/ ?\D|(?<!\d)\^\W?-1\b",
    r"\bin (?:[kc]?m|met(?:er|re)s?|[mun]?s|[kmg]?hz|[kmg]?(?:bits?|bps)|deg\w*|rad\w*)\b",
    r"\bunits? ?(?::|=|of) ?(?!none)[a-z]",
)
_OTHER_UNITS_IN_A_HEADING = r"\b(?:log|inv|neg|negative|minus|offset|rel|relative|[unpf]w)\b"
_BRACKETED = r"[(\[]([^()\[\]]*)[)\]]"
_BRACKETED_SYMBOL = r"(?<![a-z])[(\[] ?(\w{2,3}|[msv]) ?[)\]]"  # but not "Gains (Lyon)", "Table 2 (b)"
_NO_UNITS = VALUE_WORDS | LINK_WORDS | PROSE | {"tx", "rx", "noise", *"abghijkx"}


def take_formulas(text: Text) -> set[Term]:
    """Units that are written with numbers or with other units."""
    return {term for term, pattern in _FORMULAS if text.take(pattern)}


def take_power_units(text: Text) -> set[str]:
    """Such as ``dbm`` and ``mw``."""
    units = (match[1] or match[2] for match in text.take(f"{_LONG_POWER_UNIT}|{_SHORT_POWER_UNIT}"))
    return {re.sub(r"(\w*)watts?", lambda word: _PREFIXES.get(word[1], "") + "w", unit) for unit in units}


def take_terms(text: Text, *, free: bool) -> set[Term]:
    rooted = text.has(r"\bsqrt\b")
    terms = {term for term, pattern in _TERMS if text.take(pattern)}
    # A heading is about one thing. In free text, "power" beside "amplitude" may be about another.
    if not rooted and (Term.SQUARED in terms or (Term.POWER in terms and not free)):
        terms.discard(Term.AMPLITUDE)
    if Term.RSSI in terms:
        terms.add(Term.RECEIVED_POWER)
    if text.has(r"\bsnr\b"):  # It stays unread: it is a gain only for a noise and a transmit power of 1.
        terms.add(Term.OVER_NOISE)
    return terms


def mentions_a_unit(text: Text, *, heading: bool) -> bool:
    """Whether what is left unread is a unit, or stands where one belongs: in brackets, or after a heading's "in"."""
    if any(map(text.has, _OTHER_UNITS)) or (heading and text.has(_OTHER_UNITS_IN_A_HEADING)):
        return True
    places = (_BRACKETED, r"(?:\bin |/)(.*)") if heading else (_BRACKETED_SYMBOL,)
    standing = " ".join(piece for place in places for piece in re.findall(place, text.unread))
    return any(word not in _NO_UNITS for word in Text(standing).words())
