"""What a text says the rows of a matrix are: receivers or transmitters, or base stations or handsets."""

import re
from itertools import groupby

from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.tables.wording.text import Text
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS, VALUE_WORDS

# Which of these two transmits depends on whether it is the uplink or the downlink.
BASE_STATION = "base station"
HANDSET = "handset"
OPPOSITE = {RX: TX, TX: RX, BASE_STATION: HANDSET, HANDSET: BASE_STATION}

_SURE = {
    RX: "rx rxs receiver receivers receive receives receiving victim victims",
    TX: "tx txs transmitter transmitters transmit transmits transmitting sender senders send sends sending emitter "
    "emitters interferer interferers aggressor aggressors",
}
_IN_CONTEXT = {  # In free text these have other meanings, as in "Source: our own data".
    RX: "destination destinations dst dest sink sinks target targets",
    TX: "source sources src origin origins",
    BASE_STATION: "bs bss bts ap aps enb gnb trp",
    HANDSET: "ue ues sta handset handsets mobile mobiles terminal terminals",
}
_IN_A_LABEL = {RX: "to r", TX: "from t"}


def _by_word(*tables: dict[str, str]) -> dict[str, str]:
    return {word: role for table in tables for role, words in table.items() for word in words.split()}


ROLES = _by_word(_SURE, _IN_CONTEXT, _IN_A_LABEL)  # the role of each word
SURE_ROLES = _by_word(_SURE)  # only of the words that mean it wherever they stand

_SURE_WORD = rf"(?:{'|'.join(SURE_ROLES)})"
_PROSE_WORDS = "|".join(_by_word(_SURE, _IN_CONTEXT))
ROW_OR_COLUMN = r"(?:rows?|col(?:umn)?s?)"

# A role and a line of the matrix, with only punctuation and small words between them.
_ROLE = rf"(?P<role>{_PROSE_WORDS}|(?<=[:=] )(?:from|to)|(?<=[:=])(?:from|to))"  # "to" counts only as in "rows: to".
_LINE = rf"(?P<line>{ROW_OR_COLUMN}|lines?)"
_AFTER_A_LINE = (
    "are|is|index(?:es)?|indexed by|for|the|each|one|per|an?|[ijkmn]|represents?|corresponds? to|stands? for|denotes?"
)
_AFTER_A_ROLE = "are|is|in|on|along|as|per|by|down|across|the|each|[ijkmn]"
_LINE_FIRST = rf"\b{_LINE}(?:[ :=(>-]|\b(?:{_AFTER_A_LINE})\b){{1,16}}{_ROLE}\b"  # each row is one transmitter
_ROLE_FIRST = rf"\b{_ROLE}(?:[ :=(-]|\b(?:{_AFTER_A_ROLE})\b){{1,16}}{_LINE}\b"  # rx in the columns

# The shape of the matrix. The first group is the role of the rows, and the second that of the columns.
_COUNTED_ROLE = rf"(?:\d+ |num |n )?\bn?({_PROSE_WORDS})\b"  # tx, 4 tx, num_tx, ntx
_SHAPES = (
    rf"{_COUNTED_ROLE} ?(?:\bx\b|\bby\b|\\) ?{_COUNTED_ROLE}",  # tx by rx
    rf"[\[(] ?{_COUNTED_ROLE}(?:[ ,]+|\]\[){_COUNTED_ROLE} ?[\])]",  # G[tx, rx]
)
# from row i to column j
_FROM_TO = rf"\bfrom (?:the |each )?(?P<source>{ROW_OR_COLUMN})(?: [a-z])? to (?:the |each )?{ROW_OR_COLUMN}\b"
_ENTRY = (
    r"\b[a-z] ?[(\[{]? ?(?P<row>[i-n]) ?(?:,|\]\[)? ?(?P<column>[i-n])\b[)\]}]?"  # G(i, j), G[i][j] or g_ij
    r"(?P<between>[^;.]{0,40}?)"  # is the gain
    r"\bfrom (?:[a-z]+ ){0,3}(?P<source>[a-z])\b"  # from the transmitter of link j
    r" to (?:[a-z]+ ){0,3}(?P<destination>[a-z])\b"  # to receiver i
)
_FROM_A_RECEIVER = r"from [^;]*\b(?:rx|receiver)\b.* to "  # which leaves the direction in doubt
_COUNTS = (
    rf"(?:\d|\b[kmn]) (?:{_SURE_WORD}|{ROW_OR_COLUMN})\b"  # 4 transmitters, K rows
    rf"|\b(?:{_SURE_WORD}|{ROW_OR_COLUMN}) ?[:=] ?\d+"  # rows: 4
)
_ENDS_IN_ONE_LINE = r"\b(?:each|every|per|a) (?:row|line|col|column)$"
_PLURAL_ENDINGS = ("ers", "ces", "ons", "xs")  # receivers, sources, destinations, txs

# Signs that a text is about the orientation. Left unread, they make it unclear.
_MENTIONS = (
    rf"\b(?:{_SURE_WORD}|{ROW_OR_COLUMN}|txrx|rxtx|transpos\w+|swapped|flipped|outgoing|incoming)\b",
    # Rows and columns in other languages.
    r"\b(?:zeilen?|spalten?|lignes?|colonnes?|filas?|columnas?|righe|riga|colonna|linhas?|colunas?)\b|[行列]",
    r"\bfrom [a-z][^,;.]{0,40}\bto [a-z]|\bfrom\W{1,4}to\b",  # from A to B, from/to
    r"[a-z] ?(?:->|<-) ?[a-z]|[↓↑]",  # A -> B
    r"\^ ?t\b|\b[gh]\.?'$|^(?:from|to):?$",  # G^T, G', and a lone "To"
    r"\b(?:each|every|per|one) line\b|\blines? ?(?:are\b|is\b|[:=])",  # each line, lines are
    r"\b(?:first|second|last) (?:index|dimension|axis)",
    r"\b(?:down|left|side|vertical\w*)\b.{0,80}\b(?:across|top|horizontal\w*)\b",  # down the side ... across the top
    r"\b(?:across|top|horizontal\w*)\b.{0,80}\b(?:down|left|side|vertical\w*)\b",
    r"[(\[] ?[a-z] ?(?:,|\]\[) ?[a-z] ?[)\]]",  # G(i, j)
    r"\b(?:sources?|src|origins?)\b.{0,80}\b(?:destinations?|dst|dest|sinks?|targets?)\b",  # source ... destination
    r"\b(?:destinations?|dst|dest|sinks?|targets?)\b.{0,80}\b(?:sources?|src|origins?)\b",
)
_DENIAL = r"\b(?:not|never|no longer|formerly)\b"

# In a corner cell or a band.
_ANY_ROLE_WORD = rf"\b(?:{'|'.join(ROLES)})\b"
_SEPARATOR = r"[\\/|>-]|\b(?:x|by|vs|to)\b"  # between two roles: tx\rx, tx-rx, tx by rx
_DIAGONAL = r"[\\/>]|<-"  # between the name of the rows and that of the columns
_NEUTRAL_WORDS = LINK_WORDS | VALUE_WORDS | set("ghijklmnv")  # with the letters for a channel or an index


def take_rows_from_prose(text: Text) -> set[str]:
    """The roles of the rows, from phrases such as "each row is one transmitter", "rx in columns" and "tx by rx"."""
    roles = {TX if match["source"].startswith("row") else RX for match in text.take(_FROM_TO)}
    roles |= _take_entry(text)
    roles |= _take_lines_with_roles(text)
    for shape in _SHAPES:
        for match in text.take(shape):
            row_word, column_word = match.groups()
            roles |= {ROLES[row_word], OPPOSITE[ROLES[column_word]]}
    text.take(_COUNTS)
    return roles


def _take_entry(text: Text) -> set[str]:
    """From "G(i, j) is the gain from transmitter j to receiver i"."""
    match = re.search(_ENTRY, text.unread)
    if not match or re.search(_FROM_A_RECEIVER, match.group()):
        return set()
    indices = {match["row"], match["column"]}
    if len(indices) < 2 or indices != {match["source"], match["destination"]}:
        return set()
    text.unread = text.unread.replace(match.group(), match["between"])
    return {TX if match["row"] == match["source"] else RX}


def _take_lines_with_roles(text: Text) -> set[str]:
    """In "tx rows, rx columns" and "rows tx columns rx" alike, the phrase that starts first sets the word order."""
    starts = {}
    for pattern in _LINE_FIRST, _ROLE_FIRST:
        if found := re.search(pattern, text.unread):
            starts[pattern] = found.start()
    roles = set()
    for pattern in sorted(starts, key=lambda each: starts[each]):
        if any(map(_is_many_in_one_line, re.finditer(pattern, text.unread))):
            continue
        for match in text.take(pattern):
            role = ROLES[match["role"]]
            roles.add(OPPOSITE[role] if match["line"].startswith("col") else role)
    return roles


def _is_many_in_one_line(phrase: re.Match[str]) -> bool:
    """As in "the transmitters in each row". Those are the columns, or it is a slip of the pen, so it stays unread."""
    up_to_the_line = phrase.string[: phrase.end("line")]
    return phrase["role"].endswith(_PLURAL_ENDINGS) and re.search(_ENDS_IN_ONE_LINE, up_to_the_line) is not None


def mentions_rows(text: Text, *, some_understood: bool) -> bool:
    """Whether what is left unread speaks of roles or directions, or may deny what was understood."""
    return any(map(text.has, _MENTIONS)) or (some_understood and text.has(_DENIAL))


def take_roles_from_cell(text: Text) -> list[str] | None:
    """The roles in a corner cell or a band: none, one, or the rows' and then the columns'. None if it is unclear."""
    if text.has("[↓↑]") or text.has(r"> ?$"):
        return _take_roles_with_arrows(text)
    has_separator = text.has(_SEPARATOR)
    halves = [Text(half).words() for half in re.split(_DIAGONAL, text.unread)]
    every_role = [ROLES[match.group()] for match in text.take(_ANY_ROLE_WORD)]
    roles = [role for role, _ in groupby(every_role)]  # "from tx" is one role.
    text.take(r"\b(?:x|by|vs)\b" if len(roles) == 2 else r"^\W*x\W*$")  # the word between two roles, or a lone X
    if set(text.words()) - _NEUTRAL_WORDS or text.words() == ["in"]:
        return None
    if len(roles) > 1:
        return roles if has_separator and len(roles) == 2 else None

    named = [words for words in halves if any(map(_is_a_name, words))]
    if len(named) != 2 or named[0] == named[1]:
        return roles
    # The rows and the columns have different names. "node\tx" tells both roles, and "user\cell" neither.
    if not roles:
        return None
    [role] = roles
    if any(word in ROLES for word in named[0]):
        return [role, OPPOSITE[role]]
    return [OPPOSITE[role], role]


def _is_a_name(word: str) -> bool:
    """Whether it says more than "i" or "row" does."""
    return len(word) > 1 and not re.fullmatch(ROW_OR_COLUMN, word)


def _take_roles_with_arrows(text: Text) -> list[str] | None:
    """In "Rx ↓ Tx →", each arrow points along the axis of the role beside it."""
    arrows = [match.group() for match in text.take("↓|-?>")]
    words = text.words()
    if len(arrows) != len(words) or any(word not in ROLES for word in words):
        return None
    row_roles = set()
    for word, arrow in zip(words, arrows, strict=True):
        row_roles.add(ROLES[word] if arrow == "↓" else OPPOSITE[ROLES[word]])
    if len(row_roles) != 1:
        return None
    text.take(r"\w+")
    [role] = row_roles
    return [role, OPPOSITE[role]]
