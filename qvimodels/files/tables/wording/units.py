"""What the numbers measure, and in which unit."""

import re
from enum import Enum, auto

from qvimodels.files.tables.wording.text import TAKEN, Text
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS, PROSE, VALUE_WORDS


class Term(Enum):
    """One thing that a text can say of the numbers."""

    GAIN = auto()
    LOSS = auto()
    RECEIVED_POWER = auto()
    RSSI = auto()  # or another received power that its standard defines in dBm
    OVER_NOISE = auto()  # a gain over the noise: CNR or SNR
    DECIBELS = auto()
    LINEAR = auto()
    AMPLITUDE = auto()
    SQUARED = auto()  # as in |h|^2
    POWER = auto()  # the word alone, which may mean a power gain or a received power
    UPLINK = auto()
    DOWNLINK = auto()


QUANTITIES = frozenset({Term.GAIN, Term.LOSS, Term.RECEIVED_POWER, Term.RSSI, Term.OVER_NOISE})
UNITS = frozenset({Term.DECIBELS, Term.LINEAR, Term.AMPLITUDE})
LOSS = r"(?:fs)?pl\d*|pls|fsl|mcl|att|atten|[a-z]*attenuat[a-z]*|[a-z]*loss(?:es)?"  # one word: FSPL, pathloss

_NOT_PER = r"\b(?! ?/ ?(?:[kmg]?hz|k?m|w|mw|dec\w*)\b)"  # dB/km and dBm/Hz are other units.
_POWER = r"(?:powers?|pwr)"
_LEVEL = rf"(?:{_POWER}|levels?|strengths?)"
_FORMULAS = (
    (Term.DECIBELS, r"\b[12]0 ?[*x]? ?(?:log ?10|lg)\b"),  # 10 log10 of a power is 20 log10 of its amplitude.
    (Term.LINEAR, r"\b(m?w) ?/ ?\1\b"),  # W/W
    # Prx/Ptx, "received power over transmit power"
    (Term.GAIN, rf"\b(?:p ?rx?|(?:rx|received) {_POWER}) ?(?:/|-|over) ?(?:p ?tx?|(?:tx|transmit\w*) {_POWER})\b"),
)
_TERMS = (  # in the order in which they are taken
    (Term.RSSI, r"\b(?:rssi?s?|rsrp|rscp)\b"),
    # "received signal strength", but not "received power gain"
    (Term.RECEIVED_POWER, rf"\b(?:rx|receive[dr]?) ?(?:signal )?(?:{_LEVEL}|signals?)\b(?! gain)"),
    (Term.RECEIVED_POWER, rf"\b(?:signal|interference) {_LEVEL}\b(?! gain)"),  # signal level
    (Term.RECEIVED_POWER, rf"\b(?:{_POWER} (?:received|rx)|p ?rx|rx ?lev)\b"),  # power received, Prx, RxLev
    # "linear" anywhere; "lin" only where a unit belongs, as in (lin), gain_lin and H_lin
    (Term.LINEAR, r"\blinear\b|(?<=[(\[])lin\b|(?:(?<=gain )|(?<=¦ )|(?<=\bin )|(?<=\b[gh] )|^)lin\b"),
    (Term.LINEAR, r"\b(?:from|not|non)(?= (?:in )?db\b)"),  # converted from dB
    (Term.DECIBELS, rf"\b(?:db|decibels?){_NOT_PER}"),
    (Term.GAIN, r"\b(?:path|channel|power)?gains?\b"),
    (Term.LOSS, rf"\b(?:{LOSS})\b"),
    (Term.OVER_NOISE, r"\bcnr\b"),
    (Term.AMPLITUDE, rf"\b(?:sqrt|square root(?: of)?)\b(?:\W*{_POWER}\b)?|\^\W?(?:0?\.5|1/2)\b"),  # sqrt(power), ^0.5
    # squared, abs2, ^2 and |h|2, but neither "square matrix" nor m^2
    (Term.SQUARED, r"\b(?:squared?(?! matrix)|sq[rd]?|(?:abs|mag) ?(?:2|sq))\b|(?:(?<!\bm)\^\W?|(?<=\S\|))2\b"),
    (Term.POWER, rf"\b(?:{_POWER}|p(?= *[(\[]? *¦))\b"),  # "power", or P before a unit that was taken
    # "voltage" only before a word that was taken, as in "voltage gain"
    (Term.AMPLITUDE, r"\b(?:amplitudes?|magnitudes?|mag|ampl?|abs|modulus|envelopes?|voltage(?= +¦))\b"),
    (Term.AMPLITUDE, r"(?<!\w)\|(?=[^\s|][^|]{0,20}(?<! )\|)"),  # |h|
    (Term.UPLINK, r"\b(?:up[ -]?link|ul)\b"),
    (Term.DOWNLINK, r"\b(?:down[ -]?link|dl)\b"),
)

_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
# dBm, mW or milliwatts, but not after "W/", and not joined to a word, as in "MW-band".
_LONG_POWER_UNIT = rf"(?<!w/)\b(?P<long>dbm|dbw|mw|(?:{'|'.join(_PREFIXES)})?watts?){_NOT_PER}(?!-[a-z])"
# W is also a precoder, so it is a unit only where one belongs: after a bracket, a factor, "in" or a power.
_BEFORE_A_UNIT = (r"[(\[]", TAKEN.strip(), r"(?<!w)/", r"\bin", r"\bp", "power", "powers", "pwr", "rssi", "rsrp", "rx")
_WHERE_A_UNIT_BELONGS = "|".join(f"(?<={before})" for before in _BEFORE_A_UNIT)
_SHORT_POWER_UNIT = rf"(?:{_WHERE_A_UNIT_BELONGS}) *\b(?P<short>[unpf]?w){_NOT_PER}"
_SPELLED_OUT_WATTS = re.compile(r"(?P<prefix>\w*)watts?")

# Signs of a unit that cannot be converted. The user must then give the scale.
_OTHER_UNITS = (
    r"\b(?:np|nepers?|bels?|[dcm]b[a-z]{0,3})\b",  # dBi, cB
    r"\b(?:(?:milli|micro)?volts?|[mu]v|asu)\b",  # volts, mV, ASU
    r"\b[mu]?w ?/ ?(?:\w?hz|m)\b|\b[mu]?v ?/ ?[a-z]\b",  # W/Hz, V/m
    r"\b(?:ln|logarithm\w*)\b|\blog(?= ?\d+\b(?! ?\(d)| of| scale|\(| ?[)\]])",  # but not "a measurement log"
    r"\b(?:inverse|inverted|negated)\b|\b1 ?/ ?\D|(?<!\d)\^\W?-1\b",  # 1/gain, gain^-1
    r"\bin (?:[kc]?m|met(?:er|re)s?|[mun]?s|[kmg]?hz|[kmg]?(?:bits?|bps)|deg\w*|rad\w*)\b",  # in km, in degrees
    r"\bunits? ?(?::|=|of) ?(?!none)[a-z]",  # "unit: counts", but not "unit: none"
)
_OTHER_UNITS_IN_A_HEADING = r"\b(?:log|inv|neg|negative|minus|offset|rel|relative|[unpf]w)\b"
_BRACKETED = r"[(\[]([^()\[\]]*)[)\]]"  # anything in brackets
_AFTER_IN_OR_SLASH = r"(?:\bin |/)(.*)"  # gain in X, gain/X
_BRACKETED_SYMBOL = r"(?<![a-z])[(\[] ?(\w{2,3}|[msv]) ?[)\]]"  # (au), but not "Gains (Lyon)", "Table 2 (b)"
_NOT_UNITS = VALUE_WORDS | LINK_WORDS | PROSE | {"tx", "rx", "noise", *"abghijkx"}


def take_formulas(text: Text) -> set[Term]:
    """Units that are written with numbers or with other units."""
    return {term for term, pattern in _FORMULAS if text.take(pattern)}


def take_power_units(text: Text) -> set[str]:
    """Such as ``dbm`` and ``mw``."""
    matches = text.take(f"{_LONG_POWER_UNIT}|{_SHORT_POWER_UNIT}")
    return {_symbol_of(match["long"] or match["short"]) for match in matches}


def _symbol_of(unit: str) -> str:
    """``mw`` for ``milliwatts``; a symbol as it is."""
    spelled_out = _SPELLED_OUT_WATTS.fullmatch(unit)
    return _PREFIXES.get(spelled_out["prefix"], "") + "w" if spelled_out else unit


def take_terms(text: Text, *, free: bool) -> set[Term]:
    """What the numbers measure, and in which scale. ``free`` is whether the text is a title or the like."""
    has_root = text.has(r"\bsqrt\b")
    terms = {term for term, pattern in _TERMS if text.take(pattern)}
    # A heading is about one thing. In free text, "power" beside "amplitude" may be about another.
    if not has_root and (Term.SQUARED in terms or (Term.POWER in terms and not free)):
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
    patterns = (_BRACKETED, _AFTER_IN_OR_SLASH) if heading else (_BRACKETED_SYMBOL,)
    in_place_of_a_unit = " ".join(piece for pattern in patterns for piece in re.findall(pattern, text.unread))
    return any(word not in _NOT_UNITS for word in Text(in_place_of_a_unit).words())
