"""Choosing each link's form, and so whether a game has the fast path."""

from collections.abc import Hashable, Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.formulas.evaluation.link import new_active_link
from qvimodels.closed_form.formulas.surveys import survey
from qvimodels.closed_form.formulas.tape import Tape
from qvimodels.closed_form.formulas.translation.assembly import assemble
from qvimodels.closed_form.formulas.translation.flattening import LinkNodes, NotCompiled
from qvimodels.closed_form.formulas.translation.forms import Form, by_subchannel, by_total, reads_the_others
from qvimodels.closed_form.formulas.translation.graph import NO_POWER
from qvimodels.common.errors import InputError
from qvimodels.expressions.written_utility import written_utility
from qvimodels.game.game import Game


class Translation(NamedTuple):
    """What `translated` makes of a game."""

    tape: Tape | None
    obstacle: str  # why there is no tape
    not_concave: str  # names a utility or a rate model that CVXPY cannot solve; empty if there is none
    rate_rises: bool = False  # whether the rate model is concave, and never falls with the power
    parameters: tuple[tuple[Any, Any], ...] = ()  # each `cvxpy.Parameter` of the user's, and the value that was read

    @property
    def is_outdated(self) -> bool:
        return not all(np.array_equal(parameter.value, value) for parameter, value in self.parameters)


class _Reading(NamedTuple):
    """One formula, which several links may share."""

    where: str
    is_concave: bool
    forms: list[Form]  # those still to be tried, the best first


def translated(game: Game) -> Translation:
    """Raises `InputError` for a utility that is no scalar expression, or that grows without bound towards silence."""
    latest = game.derived(_nothing_translated)
    if not latest or latest[0].is_outdated:
        latest[:] = [_translate(game)]
    return latest[0]


def _nothing_translated(game: Game) -> list[Translation]:
    return []


def _translate(game: Game) -> Translation:
    owners = _owners(game)
    not_concave = next(_not_concave(game, owners), "")
    try:
        if len(game.stated) < len(game.constraints):
            raise NotCompiled("the game has a rule of your own")
        nodes = LinkNodes(game)
        readings = {owner: _read(game, nodes, owner) for owner in set(owners)}
        if game.limits.rows and not_concave:
            raise NotCompiled("caps and shared budgets need concave utilities and a concave rate model")
        made = _first_that_holds(game, nodes, [readings[owner] for owner in owners], not_concave)
    except NotCompiled as obstacle:
        made = Translation(tape=None, obstacle=str(obstacle), not_concave=not_concave)
    parameters = (each for owner in set(owners) for each in written_utility(game, owner).parameters)
    return made._replace(parameters=tuple((each, copy(each.value)) for each in parameters))


def _owners(game: Game) -> list[int]:
    """For each link, the first that is known to have the same formula."""
    first: dict[Hashable, int] = {}
    owners = []
    for k, objective in enumerate(game.objectives):
        key = objective.shared_key()
        own = (key, game.amplifier_efficiency[k], game.circuit_power[k]) if key is not None else k
        owners.append(first.setdefault(own, k))
    return owners


def _has_concave_rate(game: Game) -> bool:
    return game.rate_formula is None or game.rate_formula.is_concave


def _not_concave(game: Game, owners: list[int]) -> Iterator[str]:
    if not _has_concave_rate(game):
        yield "rate_model"
    for k in dict.fromkeys(owners):
        if not written_utility(game, k).is_concave:
            yield written_utility(game, k).where


def _read(game: Game, nodes: LinkNodes, k: int) -> _Reading:
    written = written_utility(game, k)
    is_concave = written.is_concave
    try:
        if written.constraints:
            raise NotCompiled("has constraints of its own")
        if any(parameter.value is None for parameter in written.parameters):
            raise NotCompiled("uses a parameter that has no value")
        numerator = nodes.flattened(written.numerator, written.view, is_concave=is_concave)
        denominator = None
        if written.denominator is not None:
            denominator = nodes.flattened(written.denominator, written.view, is_concave=is_concave)
    except NotCompiled as obstacle:
        raise NotCompiled(f"{written.where} {obstacle}") from obstacle
    if numerator.scope == NO_POWER and (denominator is None or denominator.scope == NO_POWER):
        raise InputError(f"{written.where} does not involve link.power or link.rate.")

    forms = by_subchannel(nodes, numerator, denominator)
    of_totals = by_total(nodes, numerator, denominator) if _has_concave_rate(game) and game.subchannels > 1 else None
    if of_totals and game.limits.rows and (of_totals.is_ratio or game.rate_formula):
        of_totals = None  # Its bound under caps is that of a concave function of a rate that is not negative.
    if of_totals:
        # The search by total is the quicker one only where waterfilling has its closed form.
        # Where it reads the others, it may rise with the rate at some of their powers and not at the rest.
        comes_first = game.rate_formula is None and not game.limits.rows and not reads_the_others(of_totals)
        forms.insert(0 if comes_first else len(forms), of_totals)
    if is_concave and denominator:  # CVXPY asks for a positive denominator, which only these forms can show.
        forms = [form for form in forms if form.is_ratio]
    return _Reading(written.where, is_concave, forms)


def _first_that_holds(game: Game, nodes: LinkNodes, readings: list[_Reading], not_concave: str) -> Translation:
    """Try each link's best form against silent others. Drop those that fail, and try again."""
    data = game_data(game)
    silence = np.zeros(game.noise.shape)
    while True:
        for reading in readings:
            if not reading.forms:
                raise NotCompiled(f"{reading.where} has none of the forms that are compiled")
        forms = [reading.forms[0] for reading in readings]
        tape = assemble(nodes, forms, [reading.is_concave for reading in readings], game)
        link = new_active_link(tape, data)
        all_rates_rise = _has_concave_rate(game)
        for k, reading in enumerate(readings):
            utility_rises, least_denominator, in_silence, rate_rises = survey(link, data, k, silence)
            all_rates_rise &= rate_rises
            if in_silence == np.inf:
                raise InputError(f"{reading.where} grows without bound as the power goes to 0, so nothing is best.")
            has_minimum = game.limits.min_rate[k] > 0
            if has_minimum and not (_has_concave_rate(game) and rate_rises):
                raise NotCompiled("a minimum rate needs a rate model that is concave and rises")
            takes_minimum = reading.is_concave or game.subchannels == 1 or forms[k].of_totals
            if has_minimum and not takes_minimum:
                raise NotCompiled(f"a minimum rate on several subchannels needs {reading.where} to be concave")
            is_divisible = least_denominator > 0 if reading.is_concave else least_denominator >= 0 or forms[k].of_totals
            if not (utility_rises and is_divisible):
                reading.forms.pop(0)
                break
        else:
            return Translation(tape, obstacle="", not_concave=not_concave, rate_rises=all_rates_rise)
