"""The game as a Pyomo complementarity problem: the links' KKT rows, joined by the caps and the shared rules."""

import math
import time
from typing import Literal

import numpy as np
import pyomo.environ as pyo

from qvimodels.common.errors import OutOfTime
from qvimodels.common.validation import Array
from qvimodels.complementarity.link_kkt import LinkKkt
from qvimodels.complementarity.link_scale import link_scales
from qvimodels.complementarity.powers import PowerVariables
from qvimodels.complementarity.rule_multipliers import RuleMultipliers
from qvimodels.complementarity.solving import ComplementarityResult, solve_scaled
from qvimodels.expressions.concavity import require_concave
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Multipliers
from qvimodels.variational.equilibrium.kkt_system import KktSystem
from qvimodels.variational.program import Program

Kind = Literal["kkt", "qvi", "priced"]


class GameModel:
    """One of three complementarity systems of a game. `link_kkt` says where each equation is written.

    Parameters
    ----------
    kind : str
        The three differ in what an energy link pays for its power.

        - ``"kkt"``: each link's own KKT system. It pays its own energy efficiency ``nu``, as in Dinkelbach's method.
        - ``"qvi"``: Eqs. (106) to (108). It pays the multiplier of ``g_k <= 0``, for which the model also holds its
          best response without a budget. `penalise` turns this into the VI (49).
        - ``"priced"``: the VI (56). It pays the ``gamma`` that `charge` sets.
    reference : (links, subchannels), in watts
        The start, which also gives the units.
    adjustable, with_dead : bool
        As for `PowerVariables`.
    deadline : float
        A reading of `time.monotonic`, after which the construction raises `OutOfTime`.

    Attributes
    ----------
    model : pyomo.environ.ConcreteModel
    powers : PowerVariables
    """

    def __init__(
        self,
        game: Game,
        kind: Kind,
        reference: Array,
        *,
        adjustable: bool = False,
        with_dead: bool = True,
        deadline: float = math.inf,
    ) -> None:
        for k in range(game.links):
            require_concave(game, k)
        self.model = pyo.ConcreteModel(name=kind)
        self.powers = PowerVariables(self.model, game, reference, adjustable=adjustable, with_dead=with_dead)
        self._game = game
        self._energy_links = np.flatnonzero(game.is_energy).tolist()
        self._program: Program | None = None
        scales = link_scales(self.powers)
        system = KktSystem(self.model)
        system.price_unit = max(scale.rate_value * scale.saturation for scale in scales)
        self._system = system
        self._add_components(kind)

        # All links pay one price for each of these, which makes the solution the variational equilibrium.
        self._caps = {row: system.share(cap)[0] for row, cap in self.powers.caps().items()}
        shared = self.powers.shared_rules()
        system.add_variables(shared.variables, [0.0] * len(shared.variables), row_scale=1 / system.price_unit)
        self._shared_rules = RuleMultipliers(shared, system.share)

        has_shared_limits = bool(self._caps or shared.rules)
        self._links: list[LinkKkt] = []
        for k, scale in enumerate(scales):
            if time.monotonic() > deadline:
                raise OutOfTime
            link = LinkKkt(
                system, self.powers, k, kind=kind, scale=scale, caps=self._caps, has_shared_limits=has_shared_limits
            )
            self._links.append(link)
        system.write()

    def _add_components(self, kind: Kind) -> None:
        """Those that `LinkKkt` uses, beside the powers."""
        model = self.model
        model.relief = pyo.VarList(bounds=(0, 1))
        model.ratio = pyo.VarList()
        if kind == "priced":
            model.gamma = pyo.Param(self._energy_links, mutable=True, initialize=0.0)
        else:
            model.nu = pyo.Var(self._energy_links)
        if kind == "qvi":
            indices = [(k, n) for k, n in model.usable if k in self._energy_links]
            model.y = pyo.Var(indices, bounds=(0, None), initialize=lambda _, k, n: model.x[k, n].value)

    def set_gamma(self, gamma: Array) -> None:
        """Set the prices of the VI (56): (links,), in nats per watt. Only energy links pay them."""
        for k in self._energy_links:
            self.model.gamma[k] = float(gamma[k]) * self.powers.unit[k]

    def penalise(self, rho: Array, alpha: Array) -> None:
        """Replace each ``g_k <= 0`` by the penalty (50).

        Parameters
        ----------
        rho : (links,), in nats per watt squared
        alpha : (links,), in nats per watt
        """
        for k in self._energy_links:
            self._links[k].penalise(float(rho[k]), float(alpha[k]))

    def solve(self, deadline: float = math.inf, restarts: int = 1, *, warm: bool = False) -> ComplementarityResult:
        """Solve, and load the answer. Each later solve starts warm, from the last one's active set."""
        if self._program is None:
            self._program = Program(self.model, deadline)
        else:
            warm = True
        return solve_scaled(self._program, deadline, restarts, warm=warm)

    def cap_prices(self) -> Array:
        """(cap rows,): the cap prices, each in nats for the whole limit."""
        prices = np.zeros(self.powers.links.rows)
        for row, cap in self._caps.items():
            prices[row] = max(cap.multiplier.value * self._system.price_unit, 0.0)
        return prices

    def penalty_multipliers(self) -> Array:
        """(links,): the multipliers of ``g_k``, Eq. (53), in nats per watt."""
        return np.array([link.penalty_multiplier() for link in self._links])

    def multipliers(self) -> Multipliers:
        """Those of every constraint but the budgets, in nats."""
        of_links = [link.multipliers() for link in self._links]
        return Multipliers(
            caps=self.cap_prices(),
            min_rate=np.array([each.min_rate for each in of_links]),
            mask=np.array([each.mask for each in of_links]),
            own={k: each.rules for k, each in enumerate(of_links)},
            shared=tuple(self._shared_rules.values(shared_rules(self._game), unit=self._system.price_unit)),
        )
