"""The checks of a formula that come before parsing, and so can say more than "invalid syntax"."""

import keyword
import re

from qvimodels.game.formula_text.places import FormulaFault

# Far beyond any printed formula, and short enough that parsing takes no time or memory to speak of.
LONGEST = 2000

WORD = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_FOREIGN = re.compile(r"[^A-Za-z0-9_.+\-*/@()\[\],:<>= ]")
_TYPESET_MINUS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
_NO_TEXT = "A formula holds no quoted text."
_ADVICE = {
    "^": "For a power, write **.",
    "'": _NO_TEXT,
    '"': _NO_TEXT,
    "#": "A formula holds no comments.",
    "|": "For a magnitude, write abs(x).",
    "{": "Use round brackets.",
    "!": "The relations are <=, >= and ==.",
    "\N{MULTIPLICATION SIGN}": "Write *.",
    "\N{MIDDLE DOT}": "Write *.",
    "\N{LESS-THAN OR EQUAL TO}": "Write <=.",
    "\N{GREATER-THAN OR EQUAL TO}": "Write >=.",
}


def on_one_line(text: str) -> str:
    """With plain spaces and minus signs, as when it is copied from a paper. Each character keeps its place."""
    return re.sub(r"\s", " ", text).translate(_TYPESET_MINUS)


def check_characters(text: str) -> None:
    """Raise `FormulaFault` for a text that is empty or too long, or has a character or a word of no formula."""
    if not text.strip():
        raise FormulaFault("the formula is empty.", 0)
    if len(text) > LONGEST:
        raise FormulaFault(f"the formula has {len(text):,} characters, and the limit is {LONGEST:,}.", LONGEST)
    if foreign := _FOREIGN.search(text):
        advice = _ADVICE.get(foreign[0], "It may hold Latin letters, digits, brackets and + - * / ** @.")
        raise FormulaFault(f"{foreign[0]!r} is not part of a formula. {advice}", foreign.start())
    for word in WORD.finditer(text):
        if keyword.iskeyword(word[0]):
            raise FormulaFault(reserved(word[0]), word.start())


def reserved(word: str) -> str:
    """Why one of Python's keywords cannot be used, and what to write."""
    advice = {
        "lambda": "Write the formula alone, and call a parameter lam.",
        "and": "Separate rules by commas.",
        "if": "Use minimum, maximum or pos.",
        "for": "Functions work on whole arrays, as in sum(log(1 + sinr)).",
    }
    return f"{word!r} is a reserved word, and not part of a formula. {advice.get(word, '')}".strip()
