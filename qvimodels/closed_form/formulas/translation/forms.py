"""Rewriting a utility in one of the two forms that are searched: by total, or by subchannel."""

from typing import NamedTuple

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.translation.flattening import LinkNodes
from qvimodels.closed_form.formulas.translation.graph import MANY, NO_POWER, Node, ancestors


class Sum(NamedTuple):
    """``constant + sum(terms)``, with a term for each subchannel."""

    constant: Node
    terms: list[Node]


class Form(NamedTuple):
    """``offset + of_totals``, if there is that; or else ``offset + numerator / denominator``."""

    offset: Node  # It is kept apart, since the rounding of a large constant would hide the rest.
    numerator: Sum
    denominator: Sum
    is_ratio: bool
    of_totals: Node | None = None
    divisor_of_totals: Node | None = None  # the denominator within ``of_totals``, or 1


class _Linear(NamedTuple):
    """``constant + sum(factor * part)``, where the own power changes only the parts."""

    constant: Node
    factors: dict[Node, Node]  # by part


def by_total(nodes: LinkNodes, numerator: Node, denominator: Node | None) -> Form | None:
    """None unless the own powers enter only through their sum and the rate."""
    offset, varying = _without_offset(numerator if denominator is None else numerator / denominator)
    of_totals = _in_totals(nodes, varying)
    divisor = _in_totals(nodes, denominator) if denominator else nodes.graph.node(1.0)
    if of_totals is None or divisor is None:
        return None
    return Form(offset, _constant(nodes, 0.0), _constant(nodes, 1.0), denominator is not None, of_totals, divisor)


def by_subchannel(nodes: LinkNodes, numerator: Node, denominator: Node | None) -> list[Form]:
    """The ways to write it as a sum over the subchannels, or as a ratio of two sums. The better comes first."""
    offset, varying = _without_offset(numerator if denominator is None else numerator / denominator)
    as_sum = _as_sum(nodes, varying)
    sums = [] if as_sum is None else [Form(offset, as_sum, _constant(nodes, 1.0), is_ratio=False)]
    if denominator is not None:  # As the user split it, which decides what a price is a share of.
        return _as_ratio(nodes, nodes.graph.node(0.0), numerator, denominator) + sums
    factors = _linear(varying).factors
    divisors = {part.second if part.operation == tape.DIVIDE else None for part in factors}
    if len(divisors) != 1 or not (divisor := divisors.pop()):
        return sums
    dividend = sum((quotient.first * factor for quotient, factor in factors.items()), nodes.graph.node(0.0))
    # Dinkelbach's form comes first, since it does not divide the numerator's rounding by a vanishing power.
    return _as_ratio(nodes, offset, dividend, divisor) + sums


def reads_the_others(form: Form) -> bool:
    """Whether a utility by total depends on the other links' powers otherwise than through its rate."""
    assert form.of_totals is not None
    return any(node.operation in (tape.FLOOR, tape.GAIN, tape.OTHER) for node in ancestors(form.of_totals))


def _constant(nodes: LinkNodes, number: float) -> Sum:
    return Sum(nodes.graph.node(number), [nodes.graph.node(0.0)] * len(nodes.power))


def _linear(node: Node, within: int | None = None) -> _Linear:
    """Open the sums and constant factors at the top of ``node``; if a scope is given, only those ``within`` it."""
    constant = node.graph.node(0.0)
    factors: dict[Node, Node] = {}
    unread = [(node, node.graph.node(1.0))]
    while unread:
        part, factor = unread.pop()
        is_open = within in (None, part.scope)
        if part.scope == NO_POWER:
            constant += part * factor
        elif is_open and part.operation == tape.ADD:
            unread += [(part.second, factor), (part.first, factor)]
        elif is_open and part.operation == tape.SCALE:
            unread.append((part.first, factor * part.second))
        else:
            factors[part] = factors[part] + factor if part in factors else factor
    return _Linear(constant, factors)


def _without_offset(utility: Node) -> tuple[Node, Node]:
    """The terms that the link cannot change, and the rest."""
    offset, factors = _linear(utility)
    if offset.is_number(0):
        return offset, utility
    return offset, sum((part * factor for part, factor in factors.items()), utility.graph.node(0.0))


def _as_sum(nodes: LinkNodes, node: Node) -> Sum | None:
    constant, factors = _linear(node, within=MANY)
    terms = _constant(nodes, 0.0).terms
    for part, factor in factors.items():
        if part.scope == MANY:
            return None
        terms[part.scope] += part * factor
    return Sum(constant, terms)


def _as_ratio(nodes: LinkNodes, offset: Node, numerator: Node, denominator: Node) -> list[Form]:
    above = _as_sum(nodes, numerator)
    below = _as_sum(nodes, denominator)
    return [] if above is None or below is None else [Form(offset, above, below, is_ratio=True)]


def _in_totals(nodes: LinkNodes, node: Node) -> Node | None:
    """``node``, with the total power for each sum of all the powers, and the rate for each sum of all the rates."""
    result, factors = _linear(node)
    for parts, total in (nodes.power, nodes.total), (nodes.subchannel_nats, nodes.nats):
        shared = {factors.pop(part, None) for part in parts}
        if len(shared) > 1:
            return None
        if factor := shared.pop():
            result += total * factor
    for part, factor in factors.items():
        operands = [_in_totals(nodes, operand) for operand in (part.first, part.second) if operand]
        if None in operands:
            return None
        result += nodes.graph.make(part.operation, *operands, number=part.number) * factor
    return result
