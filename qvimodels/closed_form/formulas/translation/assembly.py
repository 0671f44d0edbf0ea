"""Laying out the links' forms as one `Tape`."""

from collections import defaultdict

import numpy as np

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.tape import INSTRUCTION, LINK_FORM, SECTION, Tape
from qvimodels.closed_form.formulas.translation.flattening import LinkNodes
from qvimodels.closed_form.formulas.translation.forms import Form
from qvimodels.closed_form.formulas.translation.graph import NO_POWER, TOTALS, Node, ancestors
from qvimodels.game.game import Game

_Section = tuple[int, int, int, int, int, int]  # the fields of SECTION


def assemble(nodes: LinkNodes, forms: list[Form], is_concave: list[bool], game: Game) -> Tape:
    """``forms`` and ``is_concave`` have an entry for each link."""
    instructions: list[tuple[int, int, int, float]] = []
    laid_out: dict[int, list[_Section]] = {}
    for form in forms:
        if id(form) not in laid_out:
            laid_out[id(form)] = _lay_out(nodes, form, instructions)
    kinds = [(bool(form.of_totals), form.is_ratio, concave) for form, concave in zip(forms, is_concave, strict=True)]
    return Tape(
        instructions=np.array(instructions, INSTRUCTION),
        sections=np.array([laid_out[id(form)] for form in forms], SECTION),
        forms=np.array(kinds, LINK_FORM),
        has_rate_formula=game.rate_formula is not None,
        has_caps=bool(game.limits.rows),
    )


def _lay_out(nodes: LinkNodes, form: Form, instructions: list[tuple[int, int, int, float]]) -> list[_Section]:
    """Append the instructions of one form, and return its sections."""
    zero = nodes.graph.node(0.0)
    subchannels = range(len(nodes.power))
    results = {n: (form.numerator.terms[n], form.denominator.terms[n], nodes.subchannel_nats[n]) for n in subchannels}
    results[TOTALS] = (form.of_totals or zero, form.divisor_of_totals or zero, zero)
    results[NO_POWER] = (form.numerator.constant, form.denominator.constant, form.offset)

    for_utility = set(ancestors(*(node for each in results.values() for node in each[:2])))
    by_scope = defaultdict(list)
    for node in ancestors(*(node for each in results.values() for node in each)):
        by_scope[node.scope].append(node)

    index: dict[Node, int] = {}

    def append(some: list[Node]) -> int:
        for node in some:
            index[node] = len(instructions)
            operands = node.place if node.first is None else (index[node.first], index[node.second or node.first])
            instructions.append((node.operation, *operands, node.number))
        return len(instructions)

    sections = {}
    for scope in NO_POWER, TOTALS, *subchannels:
        start = len(instructions)
        utility_end = append([node for node in by_scope[scope] if node in for_utility])
        end = append([node for node in by_scope[scope] if node not in for_utility])
        numerator, denominator, rate = results[scope]
        sections[scope] = (start, utility_end, end, index[numerator], index[denominator], index[rate])

    ordered = [sections[n] for n in subchannels] + [sections[NO_POWER]] * 2
    ordered[tape.OF_TOTALS] = sections[TOTALS]
    return ordered
