"""From the text of a formula to its tree. Python's parser reads it, and only the forms named here are let through."""

import ast
import math
import sys
from difflib import get_close_matches

from qvimodels.game.formula_text.characters import check_characters, on_one_line
from qvimodels.game.formula_text.functions import FUNCTIONS, LOGARITHMS
from qvimodels.game.formula_text.places import FormulaFault
from qvimodels.game.formula_text.tree import FormulaNode

# CVXPY walks an expression by recursion, with several calls for each level, within Python's limit of 1,000.
DEEPEST = 64

_TOO_DEEP = f"the formula is nested more than {DEEPEST} deep. For many terms, use sum or @."
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.MatMult: "@", ast.Pow: "**"}
_RELATIONS = {ast.LtE: "<=", ast.GtE: ">=", ast.Eq: "=="}
_OTHER_SPELLINGS = {"ln": "log", "snr": "sinr", "p": "power"}  # too short for the nearest word to be found


def parse(text: str, names: tuple[str, ...], *, relation: bool) -> FormulaNode:
    """The tree of ``text``, which may read ``names``. Raises `FormulaFault`."""
    one_line = on_one_line(text)
    check_characters(one_line)
    indent = len(one_line) - len(one_line.lstrip())
    try:
        body = ast.parse(one_line[indent:], mode="eval").body
    except SyntaxError as error:
        raise _syntax_fault(error, one_line, indent) from None
    except (RecursionError, MemoryError):
        raise FormulaFault(_TOO_DEEP, indent) from None
    reader = _FormulaReader(one_line, indent, names)
    return reader.relations(body) if relation else reader.expression(body, depth=0)


def _syntax_fault(error: SyntaxError, text: str, indent: int) -> FormulaFault:
    place = indent + error.offset - 1 if error.offset else len(text.rstrip())
    if "too many nested" in error.msg:
        return FormulaFault(_TOO_DEEP, place)
    if "never closed" in error.msg or "match" in error.msg:
        return FormulaFault(f"{error.msg}.", place)
    if text[place : place + 1] == "=":
        return FormulaFault("a formula has no single =. Leave out its name, or in a rule write ==.", place)
    return FormulaFault("this cannot be read. Is an operand missing, or an operator, as in 2 * power?", place)


class _FormulaReader:
    """Copies Python's tree into ours, and refuses whatever has no place there."""

    def __init__(self, text: str, indent: int, names: tuple[str, ...]) -> None:
        self._text = text
        self._indent = indent
        self._names = names

    def relations(self, node: ast.expr) -> FormulaNode:
        listed = node.elts if isinstance(node, ast.Tuple) and node.elts else [node]
        return FormulaNode("relations", self._place(node), operands=tuple(map(self._relation, listed)))

    def _relation(self, node: ast.expr) -> FormulaNode:
        if not isinstance(node, ast.Compare):
            raise FormulaFault("a rule needs <=, >= or ==, as in max(power) <= 0.1.", self._place(node))
        sides = [node.left, *node.comparators]
        for left, relation in zip(sides, node.ops, strict=False):
            if type(relation) not in _RELATIONS:
                raise FormulaFault("a limit must include its end. Write <= or >=.", self._place_after(left))
        symbols = tuple(_RELATIONS[type(relation)] for relation in node.ops)
        operands = tuple(self.expression(side, depth=1) for side in sides)
        return FormulaNode("relation", self._place_after(node.left), symbols, operands)

    def expression(self, node: ast.expr, depth: int) -> FormulaNode:
        place = self._place(node)
        if depth > DEEPEST:
            raise FormulaFault(_TOO_DEEP, place)
        match node:
            case ast.Constant(value=int() | float() as number):
                if number > sys.float_info.max:
                    raise FormulaFault("this number is too large.", place)
                return FormulaNode("number", place, float(number))
            case ast.Name():
                return self._name(node)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.expression(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                return FormulaNode("negative", place, operands=(self.expression(node.operand, depth + 1),))
            case ast.BinOp():
                return self._operator(node, depth)
            case ast.Call():
                return self._call(node, depth)
            case ast.Subscript():
                return self._subscript(node, depth)
        raise self._refusal(node)

    def _name(self, node: ast.Name) -> FormulaNode:
        place = self._place(node)
        if node.id in self._names:
            return FormulaNode("name", place, node.id)
        if node.id in FUNCTIONS:
            raise FormulaFault(f"{node.id} is a function. Write {node.id}(...).", place)
        hint = _suggestion(node.id, self._names)
        choices = ", ".join(self._names)
        raise FormulaFault(f"unknown name {node.id!r}.{hint} Give it as a parameter, or choose from: {choices}.", place)

    def _operator(self, node: ast.BinOp, depth: int) -> FormulaNode:
        place = self._place_after(node.left)
        if type(node.op) not in _OPERATORS:
            raise FormulaFault("the operators are + - * / ** and @.", place)
        operands = (self.expression(node.left, depth + 1), self.expression(node.right, depth + 1))
        return FormulaNode("operator", place, _OPERATORS[type(node.op)], operands)

    def _call(self, node: ast.Call, depth: int) -> FormulaNode:
        place = self._place(node)
        name = self._function_name(node.func)
        function = FUNCTIONS[name]
        arguments, option = self._arguments(name, node)
        operands = [self.expression(argument, depth + function.depth) for argument in arguments]
        if function.option:
            operands.append(self._optional(option, place, depth))
        if name in LOGARITHMS and (excess := _less_one(operands[0])):
            return _logarithm_of_one_plus(excess, LOGARITHMS[name], place)
        return FormulaNode("call", place, name, tuple(operands))

    def _function_name(self, node: ast.expr) -> str:
        if isinstance(node, ast.Attribute):
            raise self._refusal(node)
        if not isinstance(node, ast.Name) or node.id in self._names:
            raise FormulaFault("what stands before this bracket is no function. Write *.", self._place_after(node))
        if node.id not in FUNCTIONS:
            hint = _suggestion(node.id, tuple(FUNCTIONS))
            choices = ", ".join(FUNCTIONS)
            raise FormulaFault(f"unknown function {node.id!r}.{hint} Choose from: {choices}.", self._place(node))
        return node.id

    def _arguments(self, name: str, node: ast.Call) -> tuple[list[ast.expr], ast.expr | None]:
        """The arguments of a call, and the value of its option."""
        function = FUNCTIONS[name]
        arguments = list(node.args)
        options = [each.value for each in node.keywords]
        if name == "norm" and len(arguments) == 2:  # As in NumPy and CVXPY. An axis by place could be a slip.
            options.append(arguments.pop())
        if len(options) > 1 or any(not each.arg or each.arg != function.option for each in node.keywords):
            allowed = f"only the keyword {function.option}, once" if function.option else "no keywords"
            raise FormulaFault(f"{name} takes {allowed}.", self._place(node))

        if function.several and len(arguments) < 2:
            reason = f"{name} compares two arguments or more. Over the entries of one, write {name[:3]}."
            raise FormulaFault(reason, self._place(node))
        if not function.several and len(arguments) != 1:
            reason = f"{name} takes one argument, but got {len(arguments)}."
            if name in ("min", "max"):
                reason += f" To compare several, write {name}imum."
            if function.option == "axis":
                reason += " An axis is written axis=0."
            raise FormulaFault(reason, self._place(node))
        return arguments, options[0] if options else None

    def _subscript(self, node: ast.Subscript, depth: int) -> FormulaNode:
        place = self._place_after(node.value)
        operands = [self.expression(node.value, depth + 1)]
        for entry in node.slice.elts if isinstance(node.slice, ast.Tuple) and node.slice.elts else [node.slice]:
            if isinstance(entry, ast.Slice):
                ends = tuple(self._optional(end, place, depth) for end in (entry.lower, entry.upper, entry.step))
                operands.append(FormulaNode("slice", place, operands=ends))
            else:
                operands.append(self.expression(entry, depth + 1))
        return FormulaNode("subscript", place, operands=tuple(operands))

    def _optional(self, node: ast.expr | None, place: int, depth: int) -> FormulaNode:
        return FormulaNode("number", place) if node is None else self.expression(node, depth + 1)

    def _refusal(self, node: ast.expr) -> FormulaFault:
        place = self._place(node)
        match node:
            case ast.Attribute():
                reason = f"a formula has no attributes, such as .{node.attr}. Write names alone, as in sum(power)."
                return FormulaFault(reason, self._place_after(node.value))
            case ast.Compare():
                reason = "a comparison has no value. It can only be a whole rule, in a Custom constraint."
                return FormulaFault(reason, self._place_after(node.left))
            case ast.List():
                return FormulaFault("a formula holds no lists. Give an array as a parameter.", place)
            case ast.Tuple():
                return FormulaFault("one value is needed here. A decimal is written with a point, as 0.5.", place)
            case ast.Constant():
                return FormulaFault("only real numbers are allowed.", place)
        return FormulaFault("this is not part of a formula.", place)

    def _place(self, node: ast.expr) -> int:
        return self._indent + node.col_offset

    def _place_after(self, node: ast.expr) -> int:
        """Of the symbol that follows ``node`` and its closing brackets."""
        rest = self._text[self._indent + (node.end_col_offset or 0) :]
        return len(self._text) - len(rest.lstrip(") "))


def _suggestion(word: str, choices: tuple[str, ...]) -> str:
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(_OTHER_SPELLINGS.get(word.lower(), word.lower()), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def _is_one(node: FormulaNode) -> bool:
    return node.kind == "number" and node.value == 1


def _less_one(node: FormulaNode) -> FormulaNode | None:
    """``x``, if ``node`` is a sum ``1 + x`` in any order."""
    if node.kind != "operator" or node.value not in ("+", "-"):
        return None
    left, right = node.operands
    if _is_one(left):
        return right if node.value == "+" else FormulaNode("negative", node.place, operands=(right,))
    if node.value == "+" and _is_one(right):
        return left
    rest = _less_one(left)
    return node._replace(operands=(rest, right)) if rest else None


def _logarithm_of_one_plus(excess: FormulaNode, log_of_base: float, place: int) -> FormulaNode:
    """Through log1p, since 1 + sinr loses the digits of a low SINR."""
    natural = FormulaNode("call", place, "log1p", (excess,))
    if math.isclose(log_of_base, 1):
        return natural
    return FormulaNode("operator", place, "/", (natural, FormulaNode("number", place, log_of_base)))
