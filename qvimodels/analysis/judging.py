"""Judge one link's allocation in plain NumPy, without the closed form that is under test."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.game import Game
from qvimodels.game.rules import link_rules


def utility(game: Game, k: int, power: Array, own: Array) -> float:
    """Link ``k``'s utility, in bit/s or bit/J, were it to send ``own`` while the others keep ``power``."""
    changed = power.copy()
    changed[k] = np.maximum(own, 0.0)
    return float(game.utility(changed)[k])


def excesses(game: Game, k: int, power: Array, own: Array, best: Array | None = None) -> dict[str, float]:
    """How far ``own`` goes beyond each kind of limit that link ``k`` has, as a share. Negative is slack.

    A best-effort minimum counts as far as the ``best`` reply meets it.
    """
    data, heard, sent = game._data, game._data.measure(k, power), np.maximum(own, 0.0)
    total = max(sent.sum(), 1e-300)
    found = {"budget": total / data.budget[k] - 1}
    limited = np.isfinite(data.mask[k])
    if limited.any():
        mask = data.mask[k, limited]
        found["mask"] = ((sent[limited] - mask) / np.where(mask > 0, mask, total)).max()
    reached = 0.0 if best is None else min(np.log1p(best / heard.floor).sum(), data.min_rate[k])
    if least := max(data.required_rate[k], reached):
        found["rate minimum"] = 1 - np.log1p(sent / heard.floor).sum() / least
    if data.cap_rows:
        found["cap"] = (data.cap_matrix(k) @ sent - data.cap_room(k, power)).max()
    if rules := link_rules(game, k):
        found["custom constraint"] = rules.excess(sent, heard.others, heard.floor)
    return {name: float(value) for name, value in found.items()}
