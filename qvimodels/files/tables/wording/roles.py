"""What a text says the rows of a matrix are: receivers or transmitters, or base stations or handsets."""

import re
from itertools import groupby

from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.tables.wording.text import Text
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS, VALUE_WORDS

# Which of these two transmits depends on whether it is the uplink or the downlink.
BASE_STATION, HANDSET = "base station", "handset"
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


ROLES = _by_word(_SURE, _IN_CONTEXT, _IN_A_LABEL)
SURE_ROLES = _by_word(_SURE)
_SURE_ROLE = rf"(?:{'|'.join(SURE_ROLES)})"
LINE = r"(?:rows?|col(?:umn)?s?)"
_ROLE = rf"(?P<role>{'|'.join(_by_word(_SURE, _IN_CONTEXT))}|(?<=[:=] )(?:from|to)|(?<=[:=])(?:from|to))"
_LINE = rf"(?P<line>{LINE}|lines?)"
_LINE_FIRST = (
    rf"\b{_LINE}(?:[ :=(>-]|\b(?:are|is|index(?:es)?|indexed by|for|the|each|one|per|an?|[ijkmn]|represents?"
    rf"|corresponds? to|stands? for|denotes?)\b){{1,16}}{_ROLE}\b"
)
_ROLE_FIRST = (
    rf"\b{_ROLE}(?:[ :=(-]|\b(?:are|is|in|on|along|as|per|by|down|across|the|each|[ijkmn])\b){{1,16}}{_LINE}\b"
)
_NAMED = rf"(?:\d+ |num |n )?\bn?({'|'.join(_by_word(_SURE, _IN_CONTEXT))})\b"
_SHAPES = (
    rf"{_NAMED} ?(?:\bx\b|\bby\b|\\) ?{_NAMED}",  # tx by rx
    rf"[\[(] ?{_NAMED}(?:[ ,]+|\]\[){_NAMED} ?[\])]",  # G[tx, rx]
)
_FROM_TO = rf"\bfrom (?:the |each )?({LINE})(?: [a-z])? to (?:the |each )?{LINE}\b"
_INDEX = r"(?:[a-z]+ ){0,3}([a-z])\b"  # the transmitter of link j
_ENTRY = rf"\b[a-z] ?[(\[{{]? ?([i-n]) ?(?:,|\]\[)? ?([i-n])\b[)\]}}]?([^;.]{{0,40}}?)\bfrom {_INDEX} to {_INDEX}"
_COUNTS = rf"(?:\d|\b[kmn]) (?:{_SURE_ROLE}|{LINE})\b|\b(?:{_SURE_ROLE}|{LINE}) ?[:=] ?\d+"
_MENTIONS = (
    rf"\b(?:{_SURE_ROLE}|{LINE}|txrx|rxtx|transpos\w+|swapped|flipped|outgoing|incoming)\b",
    r"\b(?:zeilen?|spalten?|lignes?|colonnes?|filas?|columnas?|righe|riga|colonna|linhas?|colunas?)\b|[行列]",
    r"\bfrom [a-z][^,;.]{0,40}\bto [a-z]|\bfrom\W{1,4}to\b|[a-z] ?(?:->|<-) ?[a-z]|[↓↑]",
    r"\^ ?t\b|\b[gh]\.?'$|^(?:from|to):?$",  # G^T, G', and a lone "To"
    r"\b(?:each|every|per|one) line\b|\blines? ?(?:are\b|is\b|[:=])|\b(?:first|second|last) (?:index|dimension|axis)",
    r"\b(?:down|left|side|vertical\w*)\b.{0,80}\b(?:across|top|horizontal\w*)\b",
    r"\b(?:across|top|horizontal\w*)\b.{0,80}\b(?:down|left|side|vertical\w*)\b",
    r"[(\[] ?[a-z] ?(?:,|\]\[) ?[a-z] ?[)\]]",  # G(i, j)
    r"\b(?:sources?|src|origins?)\b.{0,80}\b(?:destinations?|dst|dest|sinks?|targets?)\b",
    r"\b(?:destinations?|dst|dest|sinks?|targets?)\b.{0,80}\b(?:sources?|src|origins?)\b",
)
_SEPARATOR = r"[\\/|>-]|\b(?:x|by|vs|to)\b"


def take_rows_from_prose(text: Text) -> set[str]:
    """From phrases such as "each row is one transmitter", "rx in columns" and "tx by rx"."""
    said = {TX if match[1].startswith("row") else RX for match in text.take(_FROM_TO)}
    said |= _take_entry(text)
    # In "tx rows, rx columns" and "rows tx columns rx" alike, the phrase that starts first sets the word order.
    starts = {order: found.start() for order in (_LINE_FIRST, _ROLE_FIRST) if (found := re.search(order, text.unread))}
    for order in sorted(starts, key=starts.__getitem__):
        phrases = list(re.finditer(order, text.unread))
        if not any(map(_is_many_in_one, phrases)):
            said |= {_rows_of(match["role"], match["line"]) for match in text.take(order)}
    for shape in _SHAPES:
        for match in text.take(shape):
            said |= {ROLES[match[1]], OPPOSITE[ROLES[match[2]]]}
    text.take(_COUNTS)
    return said


def _take_entry(text: Text) -> set[str]:
    """From "G(i, j) is the gain from transmitter j to receiver i"."""
    match = re.search(_ENTRY, text.unread)
    if not match or match[1] == match[2] or re.search(r"from [^;]*\b(?:rx|receiver)\b.* to ", match[0]):
        return set()
    row, column, between, source, destination = match.groups()
    if {row, column} != {source, destination}:
        return set()
    text.unread = text.unread.replace(match[0], between)
    return {TX if row == source else RX}


def _rows_of(role: str, line: str) -> str:
    return OPPOSITE[ROLES[role]] if line.startswith("col") else ROLES[role]


def _is_many_in_one(phrase: re.Match[str]) -> bool:
    """ "The transmitters in each row" are its columns, or a slip of the pen."""
    plural = phrase["role"].endswith(("ers", "ces", "ons", "xs"))
    before = phrase.string[: phrase.end("line")]
    return plural and re.search(r"\b(?:each|every|per|a) (?:row|line|col|column)$", before) is not None


def mentions_rows(text: Text, *, some_understood: bool) -> bool:
    """Whether what is left unread speaks of roles or directions, or may deny what was understood."""
    return any(map(text.has, _MENTIONS)) or (some_understood and text.has(r"\b(?:not|never|no longer|formerly)\b"))


def take_roles_from_cell(text: Text) -> list[str] | None:
    """The roles in a corner cell or a band: one, or the rows' and then the columns'. None if it may name others."""
    if text.has("[↓↑]") or text.has(r"> ?$"):
        return _take_pointed(text)
    separated = text.has(_SEPARATOR)
    halves = [Text(half).words() for half in re.split(r"[\\/>]|<-", text.unread)]
    roles = [role for role, _ in groupby(ROLES[match[0]] for match in text.take(rf"\b(?:{'|'.join(ROLES)})\b"))]
    text.take(r"\b(?:x|by|vs)\b" if len(roles) == 2 else r"^\W*x\W*$")
    if set(text.words()) - LINK_WORDS - VALUE_WORDS - set("ghijklmnv") or text.words() == ["in"]:
        return None
    if len(roles) > 1:
        return roles if separated and len(roles) == 2 else None
    named = [half for half in halves if any(len(word) > 1 and not re.fullmatch(LINE, word) for word in half)]
    if len(named) == 2 and named[0] != named[1]:  # As in "user\cell" and "node\tx".
        first_is_the_role = any(word in ROLES for word in named[0])
        return None if not roles else [roles[0], OPPOSITE[roles[0]]][:: 1 if first_is_the_role else -1]
    return roles


def _take_pointed(text: Text) -> list[str] | None:
    """In "Rx ↓ Tx →", each arrow points along the axis of the role beside it."""
    arrows = [match[0] for match in text.take("↓|-?>")]
    roles = [ROLES.get(word) for word in text.words()]
    if len(arrows) != len(roles):
        return None
    rows = {role and (role if arrow == "↓" else OPPOSITE[role]) for role, arrow in zip(roles, arrows, strict=True)}
    if len(rows) != 1 or (role := rows.pop()) is None:
        return None
    text.take(r"\w+")
    return [role, OPPOSITE[role]]
