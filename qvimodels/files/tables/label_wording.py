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
_NUMBER_OR_WORD = re.compile(rf" ?({NUMBER}|[^\W\d_]+)")
_POWER_LEVEL = re.compile(r"\d ?(dBm|mW)")  # "Tx 1 at 20 dBm" gives no unit of the table.
_UNIT_SYMBOLS = {"db", "dbm", "dbw", "mw"}


def label_statements(labels: list[str], other_side: list[str]) -> list[FileStatement]:
    """What the ``labels`` along one side say: in brackets, in the text that they share, and by any unit's symbol."""
    shared = read_statement(_shared_text(labels), Place.LABELS)
    # A word that both sides have is a part of the names, and `orientation` reads the roles.
    explained = {*common_words(other_side), *ROLES}
    shared = replace(shared, unknown=tuple(word for word in shared.unknown if len(word) > 1 and word not in explained))

    # A title in several cells may pass for labels, so a unit counts in any of them.
    all_words = {word for label in labels for word in Text(_POWER_LEVEL.sub("", label)).words()}
    units = read_statement(" ".join(sorted(all_words & _UNIT_SYMBOLS)), Place.LABELS)
    return [each for each in [*_bracketed(labels), shared, units] if each.meaning or each.unclear or each.unknown]


def _shared_text(labels: list[str]) -> str:
    """The first label, without the words, numbers and signs for a share in which the labels differ."""
    if len(labels) < 2 or all(map(_CODE.fullmatch, labels)):
        return ""
    texts = [normalised(BRACKETS.sub("", label)) for label in labels]
    common = set.intersection(*(set(_NUMBER_OR_WORD.findall(text)) for text in texts))
    shared = _NUMBER_OR_WORD.sub(lambda found: found.group() if found[1] in common else "", texts[0])
    for sign in "%‰":
        if not all(sign in text for text in texts):
            shared = shared.replace(sign, "")
    return shared


def _bracketed(labels: list[str]) -> list[FileStatement]:
    """What the labels say in brackets, if that is the same in all that have any. Refuses different units."""
    brackets = dict.fromkeys(" ".join(BRACKETS.findall(label)) for label in labels)
    statements = [read_statement(text, Place.LABELS) for text in brackets if text]
    meanings = {each.meaning for each in statements if each.meaning}
    if len(meanings) > 1 or (len(brackets) > 1 and any(each.factors for each in statements)):
        raise InputError(f"its labels, from {labels[0]!r} on, differ in their units. Give all numbers in one.")
    # Brackets that differ are a part of the names, as in "A (N)" and "B (W)".
    return statements if len(statements) == 1 else []
