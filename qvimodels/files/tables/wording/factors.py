"""A factor on the numbers, as in ``gain (x1e-6)`` and ``gain (%)``."""

import re

from qvimodels.files.tables.wording.text import NUMBER, Text

# Only a factor below 1 is plain. Under "gain x 1e6", a 3 stands for 3e-6 in some tables and for 3e6 in others.
_WITH_E = r"1(?:\.0*)?e-(?P<after_e>\d{1,2})"  # 1e-6, 1.0e-06
_WITH_A_POWER = r"10 ?\^ ?[({]?-(?P<after_caret>\d{1,2})[)}]?"  # 10^-6, 10^{-6}
_IN_DECIMALS = r"0[.,](?P<decimals>0{0,30}1)"  # 0.001
_SMALL = rf"(?<![\d.,])(?:{_WITH_E}|{_WITH_A_POWER}|{_IN_DECIMALS})(?![.,]?\d)"  # with no more digits around it
_TIMES = r"(?:\bx|\*|/|\btimes|\b(?:in )?units? ?(?:of|:|=)|\bin)"  # x, times, in units of
_PLAIN_FORMS = (
    rf"(?<![\d ]) ?{_TIMES} ?{_SMALL}",  # gain x 1e-6, but not 5 x 1e-6
    rf"(?<=[(\[]) ?{_SMALL}(?= ?(?:[a-z]{{1,3}} ?)?[)\]])",  # (1e-6), (1e-9 W)
    rf"^{_SMALL} ?\*$",  # as MATLAB prints it above a matrix
)
_SHARES = {
    r"(?<!\d)(?<!\d )%|(?<=\^2) ?%|\b(?:per ?cent(?:age)?|pct)\b": 1e-2,  # (%) and |h|^2 %, but not 50%
    r"‰|\bper ?mille?\b": 1e-3,
    r"\bppm\b": 1e-6,
    r"\bppb\b": 1e-9,
}

_SIZE = r"\b\d+ [a-z]+ x \d+ (?!db)[a-z]+"  # 4 tx x 4 rx, which is no factor
_PREFIX = r"(?:milli|micro|nano|pico|kilo|mega|centi|deci)"
_ROUND = r"(?:1(?:00+|(?:[,.]000)+)|0[.,]0*1|000)\b(?![.,]?\d)"  # 100, 1,000, 0.001
# Signs of a factor that is not stated plainly. The user must then give it.
_MENTIONS = (
    r"\b(?:(?:re|pre|up|down)?scal(?:ed|ing)|multipl(?:y|ied|ier|ies|es)|divid\w+|divisor|factor|parts per)\b",
    r"\b(?:tenths?|(?:hundred|thousand|million|billion)(?:th)?s?)\b|‱",  # in thousandths
    r"\b(?:scale|times|units?(?: of)?|steps? of)[ :=]+[-+]?(?:\d+[.,]\d|10)",  # scale: 2.5, times 1000
    r"\b(?:steps?|units?) of \d",  # steps of 2
    r"\bin \d[\d.,]* ?(?:db|steps?)\b",  # in 0.5 dB
    rf"(?:\b(?:gains?|loss(?:es)?|values?|per|in|by) |[(\['’]){_ROUND}(?! [a-z]{{2}})",  # per 1000, not in 100 rooms
    r"(?<![\d ]) ?(?:\bx|\*|÷) ?\d|\d ?\* ?[a-z|]",  # x1000, 100*gain
    r"(?<![\d.])\d+ ?x\b(?! ?(?:\d|[a-z]\b))",  # 1000x, but not 4 x K
    rf"[a-z|)\]] ?/ ?\d|\b1/{_ROUND}",  # dB/10, 1/1000
    r"(?<![\d.])\d(?:\.\d+)?e[-+]?\d|\b10 ?\^|\be[ -]\d",  # any power of ten that no setting explains
    rf"[(\[] ?(?:{_PREFIX}|10-\d+|0 ?(?:-|to) ?100 ?%?|[unpk]) ?[)\]]",  # (micro), (10-6), (0-100%)
    r"\b[munk]?w ?/ ?[munk]?w\b",  # mW/W
    r"\bdb[)\]]? ?[-+] ?\d+(?![\d.,]| ?[a-z])",  # (dB) + 20
)
_MENTIONS_IN_A_HEADING = (
    rf"\b{_PREFIX}\b",
    r"%|[-+] \d+ db",  # gain + 20 dB
    rf"(?<![\d.])(?<!log )(?:10\b|{_ROUND})(?! (?!gain|db)[a-z]{{3}})",  # gain_1000
    rf"(?=\d+[.,]){NUMBER} ?(?:db|[mun]?w\b)",  # 0.5 dB
)


def take_factors(text: Text) -> set[float]:
    """What a number must be multiplied by, for each factor that is stated plainly."""
    found = {_value(match) for form in _PLAIN_FORMS for match in text.take(form)}
    for pattern, share in _SHARES.items():
        if text.take(pattern):
            found.add(share)
    return found


def mentions_a_factor(text: Text, *, heading: bool) -> bool:
    """Whether what is left unread speaks of one. Free text has other uses for "micro" and "100"."""
    rest = re.sub(_SIZE, "", text.unread)
    mentions = _MENTIONS + _MENTIONS_IN_A_HEADING if heading else _MENTIONS
    return any(re.search(pattern, rest) for pattern in mentions)


def _value(match: re.Match[str]) -> float:
    places = match["after_e"] or match["after_caret"] or len(match["decimals"])
    return float(f"1e-{places}")
