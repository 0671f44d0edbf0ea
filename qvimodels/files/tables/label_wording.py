"""What the labels of a matrix say about its numbers.

Labels are names. They speak of the numbers only in what they all share, and in brackets: "abs_Tx1", "Tx 1 (dB)".
"""

import re
from dataclasses import replace

from qvimodels.common.errors import InputError
from qvimodels.files.tables.labels import BRACKETS, common_words
from qvimodels.files.tables.wording.roles import ROLES
from qvimodels.files.tables.wording.statement import FileStatement, read_statement
from qvimodels.files.tables.wording.text import NUMBER, Place, Text, normalised

_CODE = re.compile(r"[A-Za-z]{1,3}\d+")  # MAG1 and MAG2 are names, not magnitudes.
_PIECE = re.compile(rf" ?({NUMBER}|[^\W\d_]+)")
_UNIT_SYMBOLS = {"db", "dbm", "dbw", "mw"}


def label_statements(labels: list[str], other_side: list[str]) -> list[FileStatement]:
    shared = read_statement(_shared_text(labels), Place.LABELS)
    # A word that both sides have is a part of the names, and the roles are another reader's.
    names = {*common_words(other_side), *ROLES}
    shared = replace(shared, unknown=tuple(word for word in shared.unknown if len(word) > 1 and word not in names))
    # A title in several cells may pass for labels, so a unit counts in any of them.
    anywhere = {word for label in labels for word in Text(re.sub(r"\d ?(dBm|mW)", "", label)).words()}
    units = read_statement(" ".join(sorted(anywhere & _UNIT_SYMBOLS)), Place.LABELS)
    return [each for each in [*_bracketed(labels), shared, units] if each.meaning or each.unclear or each.unknown]


def _shared_text(labels: list[str]) -> str:
    """The first label, without the words and the numbers in which they differ."""
    if len(labels) < 2 or all(map(_CODE.fullmatch, labels)):
        return ""
    texts = [normalised(BRACKETS.sub("", label)) for label in labels]
    common = set.intersection(*(set(_PIECE.findall(text)) for text in texts))
    first = _PIECE.sub(lambda piece: piece[0] if piece[1] in common else "", texts[0])
    return re.sub("[%‰]", lambda sign: sign[0] if all(sign[0] in text for text in texts) else "", first)


def _bracketed(labels: list[str]) -> list[FileStatement]:
    brackets = dict.fromkeys(" ".join(BRACKETS.findall(label)) for label in labels)
    said = [read_statement(text, Place.LABELS) for text in brackets if text]
    meanings = {each.meaning for each in said if each.meaning}
    if len(meanings) > 1 or (len(brackets) > 1 and any(each.factors for each in said)):
        raise InputError(f"its labels, from {labels[0]!r} on, differ in their units. Give all numbers in one.")
    return said if len(said) == 1 else []  # Brackets that differ are a part of the names, as in "A (N)" and "B (W)".
