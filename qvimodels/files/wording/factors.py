"""A factor on the numbers, as in ``gain (x1e-6)`` and ``gain (%)``."""

import re

from qvimodels.files.wording.text import NUMBER, Text

# Only a factor below 1 is plain. Under "gain x 1e6", a 3 stands for 3e-6 in some tables and for 3e6 in others.
_WITH_E = r"1(?:\.0*)?e-(\d{1,2})"
_WITH_A_POWER = r"10 ?\^ ?[({]?-(\d{1,2})[)}]?"
_IN_DECIMALS = r"0[.,](0{0,30}1)"
_SMALL = rf"(?<![\d.,])(?:{_WITH_E}|{_WITH_A_POWER}|{_IN_DECIMALS})(?![.,]?\d)"
_TIMES = r"(?:\bx|\*|/|\btimes|\b(?:in )?units? ?(?:of|:|=)|\bin)"
_PLAIN_FORMS = (
    rf"(?<![\d ]) ?{_TIMES} ?{_SMALL}",  # gain x 1e-6, but not 5 x 1e-6
    rf"(?<=[(\[]) ?{_SMALL}(?= ?(?:[a-z]{{1,3}} ?)?[)\]])",  # (1e-6), (1e-9 W)
    rf"^{_SMALL} ?\*$",  # as MATLAB prints it above a matrix
)
_SHARES = {
    r"(?<!\d)(?<!\d )%|\b(?:per ?cent(?:age)?|pct)\b": 1e-2,
    r"‰|\bper ?mille?\b": 1e-3,
    r"\bppm\b": 1e-6,
    r"\bppb\b": 1e-9,
}

_SIZE = r"\b\d+ [a-z]+ x \d+ (?!db)[a-z]+"  # 4 tx x 4 rx
_PREFIX = r"(?:milli|micro|nano|pico|kilo|mega|centi|deci)"
_MENTIONS = (
    r"\b(?:(?:re|pre|up|down)?scal(?:ed|ing)|multipl(?:y|ied|ier|ies|es)|divid\w+|divisor|factor|parts per)\b",
    r"\b(?:tenths?|(?:hundred|thousand|million|billion)(?:th)?s?)\b|‱",
    r"\b(?:scale|times|in|units? of|steps? of)[ :=]+[-+]?(?!(?:19|20)\d\d\b)\d",  # in 0.5 dB, but not in 2024
    r"(?<![\d ]) ?(?:\bx|\*|÷) ?\d",  # x1000, but not 10 x 10
    r"(?<![\d.])\d+ ?x\b(?! ?(?:\d|[a-z]\b))",  # 1000x, but not 4 x K
    r"[a-z|)\]] ?/ ?\d",  # dB/10
    r"(?<![\d.])\d(?:\.\d+)?e[-+]?\d|\b10 ?\^",  # any power of ten that no setting explains
    rf"[(\[] ?(?:{_PREFIX}|10-\d+|1/\d+|1[,.]?000[\d,.]*) ?[)\]]",  # (micro), (10-6), (1/1000)
)
_MENTIONS_IN_A_HEADING = (
    rf"\b{_PREFIX}\b",
    r"\be[ -]?\d",  # gain_e6
    r"(?<![\d.])(?<!log )10[0,]*\b",  # gain_1000
    rf"(?=\d+[.,]){NUMBER} ?(?:db|[mun]?w\b)",  # 0.5 dB
)


def take_factors(text: Text) -> set[float]:
    """What a number must be multiplied by, for each factor that is stated plainly."""
    found = {_value(match) for form in _PLAIN_FORMS for match in text.take(form)}
    return found | {share for pattern, share in _SHARES.items() if text.take(pattern)}


def mentions_a_factor(text: Text, *, heading: bool) -> bool:
    """Whether what is left unread speaks of one. Free text has other uses for "micro" and "100"."""
    rest = re.sub(_SIZE, "", text.unread)
    mentions = _MENTIONS + _MENTIONS_IN_A_HEADING if heading else _MENTIONS
    return any(re.search(pattern, rest) for pattern in mentions)


def _value(match: re.Match[str]) -> float:
    after_e, after_caret, decimals = match.groups()
    return float(f"1e-{after_e or after_caret or len(decimals)}")
