"""A game of formulas, for callers in Python."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.formulas import rounds
from qvimodels.closed_form.formulas.cap_prices import CapPriceSearch
from qvimodels.closed_form.formulas.certificate import PROOF_WORK, VERDICT, judge, no_cap_terms
from qvimodels.closed_form.formulas.evaluation.link import new_active_link
from qvimodels.closed_form.formulas.shadow_prices import shadow_prices
from qvimodels.closed_form.formulas.tape import Tape
from qvimodels.closed_form.formulas.wanted_levels import wanted_levels
from qvimodels.common.validation import Array
from qvimodels.game.game import uniform_power

PRICE_TOL = 1e-13  # the least imbalance of the caps that is asked for


class FormulaSolver:
    """It holds working memory and the last guesses, so it serves one thread.

    Attributes
    ----------
    caps : CapTerms
        What the links are charged. `price_caps` sets its watt prices.
    cap_prices : CapPriceSearch
    """

    def __init__(self, tape: Tape, data: GameData) -> None:
        self.data = data
        self.link = new_active_link(tape, data)
        self.caps = no_cap_terms(data)
        self.cap_prices = CapPriceSearch(data.cap_rows)

    @property
    def work(self) -> float:
        """The instructions that it has run."""
        return float(self.link.state[0]["work"])

    def response(self, k: int, power: Array, accuracy: float) -> Array:
        """Link ``k``'s best response (N,) to ``power``. ``accuracy`` is as in `rounds`."""
        best = np.empty_like(power)
        rounds.respond(self.link, self.data, k, k + 1, power, self.caps.watt_price, accuracy, best)
        return best[k]

    def responses(self, power: Array, accuracy: float) -> Array:
        """Every link's, (K, N)."""
        best = np.empty_like(power)
        rounds.respond(self.link, self.data, 0, len(power), power, self.caps.watt_price, accuracy, best)
        return best

    def play(
        self,
        power: Array,
        *,
        most: int = 1,
        goal: float = 0.0,
        patience: int = 1_000_000,
        damping: float = 1.0,
        accuracy: float = rounds.ROUGH,
        work: float = math.inf,
    ) -> tuple[int, float]:
        """`rounds.play`, with the fields of its settings."""
        settings = rounds.FormulaRoundSettings(most, float(goal), patience, float(damping), accuracy, float(work))
        return rounds.play(self.link, self.data, self.caps, power, settings)

    def solve_afresh(
        self, data: GameData, power: Array, settings: rounds.FormulaRoundSettings, tol: float
    ) -> tuple[int, NDArray[Any] | None]:
        """For another draw of the channels: rounds from uniform power into ``power``, and verdicts if they settle."""
        power[:] = uniform_power(np.isfinite(data.attenuation), data.budget, data.mask)
        verdicts = np.empty(len(power), VERDICT)
        count = rounds.play_and_judge(self.link, data, self.caps, power, settings, float(tol), verdicts)
        return abs(count), verdicts if count > 0 else None

    def price_caps(self, power: Array, tol: float = PRICE_TOL) -> float:
        """Charge the prices at which the best responses to ``power`` just fit the caps. Returns the imbalance left."""

        def load_at(prices: Array) -> Array:
            self._charge(prices)
            return self.data.cap_load(self.responses(power, rounds.LOCAL))

        left = self.cap_prices.balance(load_at, max(tol, PRICE_TOL))
        self._charge(self.cap_prices.prices)
        return left

    def _charge(self, prices: Array) -> None:
        self.caps.watt_price[:] = np.einsum("ckn,cn->kn", self.data.cap_weight, prices[self.data.cap_row])

    def verdicts(self, power: Array, tol: float, effort: float = 1.0) -> NDArray[Any]:
        """(K,) of `VERDICT`, at the present prices. A cap that ``power`` meets to within ``tol`` counts as full."""
        if self.data.cap_rows:
            slack = 1.0 - self.data.cap_load(power)
            slack[slack <= tol] = 0.0
            own_payment = (self.caps.watt_price * power).sum(axis=1)
            self.caps.allowance[:] = own_payment + self.cap_prices.prices @ slack
        verdicts = np.empty(len(power), VERDICT)
        judge(self.link, self.data, self.caps, power, float(tol), PROOF_WORK * max(effort, 1.0), verdicts)
        return verdicts

    def wanted_levels(self, power: Array, best: Array) -> Array:
        """(K, 3), as in `wanted_levels.wanted_levels`."""
        levels = np.empty((len(power), 3))
        wanted_levels(self.link, self.data, power, best, levels)
        return levels

    def shadow_prices(self, power: Array) -> tuple[Array, Array]:
        """Of the minimum rates (K,) and the masks (K, N). See `shadow_prices.shadow_prices`."""
        of_minimum = np.empty(len(power))
        of_mask = np.empty_like(power)
        shadow_prices(self.link, self.data, power, self.caps.watt_price, of_minimum, of_mask)
        return of_minimum, of_mask
