"""All that one link's problem depends on, and the program that states it."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.convex.expanded_program import Focus, FocusedProgram
from qvimodels.convex.general_parts import SLIVER, SharedRoom, add_rules
from qvimodels.convex.program import Form, LinkProgram, form_of
from qvimodels.expressions.link_rules import LinkRules, link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Link, Measurement, links_of, require_model_size


class Situation(NamedTuple):
    link: Link
    heard: Measurement
    rules: LinkRules | None = None
    caps: tuple[Array, Array] | None = None  # its share of each cap row for a watt, and the room left to it
    shared: SharedRoom | None = None
    present: Array = np.zeros(0)  # its powers now, if they are known
    priced: bool = False  # It pays its ratio at ``present`` for its denominator, and ``heard.tariff`` for shared rules.
    ease: float = 0.0  # the share of its size by which each of its own rules may be broken

    @property
    def plain(self) -> bool:
        """Whether its problem is one of the paper's."""
        return not (self.rules or self.shared or self.priced)

    def usable(self) -> NDArray[np.intp]:
        """A rule can make power on a dead subchannel useful, or necessary."""
        by_rules = bool(self.rules or self.shared or (self.heard.watt_price < 0).any())
        return np.flatnonzero(self.link.mask > 0 if by_rules else np.isfinite(self.heard.floor))


class ModelledBestResponse(NamedTuple):
    """An allocation and its multipliers, in nats for a unit of each constraint."""

    power: Array
    min_rate: float
    mask: Array
    rules: list[Array]


def situation_of(game: Game, k: int, power: Array, tol: float = 0.0) -> Situation:
    """Link ``k`` under all the game's constraints. A shared one that ``power`` meets to within ``tol`` is just full."""
    require_model_size(game, whole_game=False)
    links, shared = links_of(game), shared_rules(game)
    caps = (links.cap_matrix(k), links.cap_room(k, power, tol) * (1 + SLIVER * tol)) if links.rows else None
    room = SharedRoom(shared, k, power, tol) if shared else None
    return Situation(links[k], links.measure(k, power), link_rules(game, k), caps, room, power[k])


@lru_cache(maxsize=128)
def _compiled(form: Form, thread: int) -> LinkProgram:
    """One program a shape, so that CVXPY compiles it once. Threads must not share its parameters."""
    return LinkProgram(form)


def build(
    at: Situation, focus: Focus, *, exact: bool = False, usable: NDArray[np.intp] | None = None
) -> tuple[LinkProgram, list[Array]]:
    """The loaded program, and the sizes of its rules. An ``exact`` one is the caller's own, and expands nothing.

    An energy link gets the fractional program. Under a tariff or rules it gets the rate problem
    instead, whose price is then searched for: a perspective of the rules would not be DPP.
    """
    usable, floor = at.usable() if usable is None else usable, at.heard.floor
    fractional = at.link.is_energy and at.plain and not at.heard.watt_price.any()
    form = form_of(at.link, usable, fractional, 0 if at.caps is None else len(at.caps[1]))
    if exact:
        program = LinkProgram(form)
    elif at.plain:
        program = _compiled(form, threading.get_ident())
    else:
        program = FocusedProgram(form, floor, usable, focus)
    program.load(at.link, floor, usable, focus.total, at.caps)
    if at.shared:
        at.shared.add_to(program)
    sizes = add_rules(program, at.rules, at.heard, focus.sizes, at.ease) if at.rules else []
    if at.priced and (paid := float(np.abs(at.heard.watt_price) @ focus.near)) > program.worth:
        program.weigh(paid)
    return program, sizes


def read_reply(program: LinkProgram, sizes: list[Array]) -> ModelledBestResponse:
    power, named, worth = program.power(), program.constraints, program.worth
    mask = np.zeros_like(power)
    if "mask" in named:
        mask[program.usable] = worth * named["mask"].dual_value / np.maximum(power[program.usable], 1e-300)
    # In (66) every row and the objective carry the same factor t, so its duals are in rate units too.
    eta = worth * float(named["min_rate"].dual_value) / program.rate_unit if "min_rate" in named else 0.0
    rules = [np.asarray(worth * named[f"custom{j}"].dual_value / size) for j, size in enumerate(sizes)]
    return ModelledBestResponse(power, eta, np.where(power > (1 - 1e-4) * program.link.mask, mask, 0.0), rules)
