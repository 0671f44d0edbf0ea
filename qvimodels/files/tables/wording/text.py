"""A title or a heading while it is read: each known phrase is removed, so what is left was not understood."""

import re
import unicodedata
from collections.abc import Callable
from enum import StrEnum

from qvimodels.files.notation.numerals import tidy

NUMBER = (
    r"(?<![\d.,])\d+(?:[.,]\d+)*"  # 23, 0.5 or 1,000, from its first digit
    r"(?:e[-+]?\d+|\^[({]?[-+]?\d+[)}]?)?"  # and the exponent of 1e-6, 10^-6 or 10^{-6}
)
_SUPERSCRIPT_NUMBER = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SPELLINGS = {
    "_": " ",
    "μ": "u",
    "×": " x ",
    "·": "*",
    "⋅": "*",
    "**": "^",
    "√": "sqrt ",
    "‖": "|",
    **dict.fromkeys("→⇒⟶➔➜➡▶►⇨", "->"),
    **dict.fromkeys("←⇐⟵", "<-"),
    **dict.fromkeys("⇓⬇▼⇩", "↓"),
}
_DECIBELS_OF_A_POWER = re.compile(r"\bdb ?\(?(?:re|rel|relative to)\.? (?:1 )?(?P<milli>m?)w\b")  # dB re 1 mW
_WORD_OR_SYMBOL = re.compile(r"[^\W\d_]+|[^\w\x00-\xff]")  # a run of letters, or one character beyond Latin-1
_CAPITALS = re.compile(
    r"""(?: (?<=[a-z])(?=[A-Z][a-z]) | (?<=[a-z]{2})(?=[A-Z]) )    # PathLoss, TxID
        (?! (?<=d)B | (?<=m)W\b | Hz )                             # but not dBm, mW and kHz
    """,
    re.VERBOSE,
)
_BOUNDARIES = re.compile(
    r"""(?<=[a-z])(?<!\de)(?=\d)        # tx1, but not 1e6
      | (?<=\d)(?=[a-z])(?!e[-+]?\d)    # 23dbm
      | (?<=[a-z])(?=db[mw]?\b)         # pathlossdb
      | (?<=\b[rt]x)(?=id|index|node)   # txid
    """,
    re.VERBOSE,
)
TAKEN = " ¦ "  # replaces what was understood, and keeps the words on either side from meeting
_LONGEST_QUOTE = 80  # characters


class Place(StrEnum):
    """Where in a file the text stands."""

    HEADING = "heading"  # of a long table's values
    COLUMN = "column"  # another one of a long table
    CORNER = "corner cell"
    ROW_BAND = "heading of the rows"  # one text for all the rows of a matrix
    COLUMN_BAND = "heading of the columns"
    LABELS = "labels"  # what the labels along one side of a matrix have in common
    TITLE = "title"  # or a comment or a note: free text, which may be about anything
    SHEET = "sheet name"
    OTHER_SHEET = "other sheet"  # one without numbers
    NAME = "name"  # of a variable
    FILE_NAME = "file name"


FRAME_CELLS = (Place.CORNER, Place.ROW_BAND, Place.COLUMN_BAND)  # Their job is to name the rows and the columns.
FREE_TEXT = (Place.TITLE, Place.SHEET)
NAMES = (Place.NAME, Place.FILE_NAME)


class Text:
    """The part of a text that no reader has taken yet, in ``unread``."""

    def __init__(self, written: str) -> None:
        self.unread = normalised(written)

    def has(self, pattern: str) -> bool:
        return re.search(pattern, self.unread) is not None

    def take(self, pattern: str) -> list[re.Match[str]]:
        """Remove the matches of ``pattern``, which then count as understood, and return them."""
        found = list(re.finditer(pattern, self.unread))
        self.unread = re.sub(pattern, TAKEN, self.unread)
        return found

    def changed_by(self, reader: Callable[["Text"], None]) -> bool:
        """Let ``reader`` take its part, and say whether there was any."""
        before = self.unread
        reader(self)
        return self.unread != before

    def words(self) -> list[str]:
        """Those not yet taken, in any script. A symbol that is not on the keyboard counts as a word."""
        pieces = _WORD_OR_SYMBOL.findall(re.sub(NUMBER, " ", self.unread))
        letters_and_symbols = ("L", "S")  # Unicode's categories
        return [piece for piece in pieces if unicodedata.category(piece[0]).startswith(letters_and_symbols)]


def normalised(written: str) -> str:
    """In lower case and without accents, with one space between words: ``PathLoss_dB`` is ``path loss db``."""
    text = _SUPERSCRIPT_NUMBER.sub(lambda exponent: "^" + exponent.group().translate(_SUPERSCRIPTS), tidy(written))
    text = _CAPITALS.sub(" ", text).lower()
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    for symbol, spelling in _SPELLINGS.items():
        text = text.replace(symbol, spelling)
    text = " ".join(_BOUNDARIES.sub(" ", text).split())
    return _DECIBELS_OF_A_POWER.sub(lambda unit: "dbm" if unit["milli"] else "dbw", text)


def quoted(written: str) -> str:
    """In quotes, and cut to fit a message of one line."""
    line = " ".join(written.split())
    return f'"{line}"' if len(line) <= _LONGEST_QUOTE else f'"{line[:_LONGEST_QUOTE]}..."'
