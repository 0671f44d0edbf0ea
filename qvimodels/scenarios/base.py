"""What the channel models share: sizes, seeds, and the way from a draw to a game.

A seed keeps its draw from one release to the next, so the order in which random numbers are taken must not change.
"""

from dataclasses import Field, asdict, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.game import checked
from qvimodels.game.game import ARGUMENTS, Game

Seed = int | tuple[int, ...] | None

MAX_GAINS = 2e9  # 16 GB; the default of QVIMODELS_MAX_GAINS
_MAX_DECIBELS = 1000  # of an SNR or SIR, either way; 10**100 is still far from overflow
AMPLIFIER_EFFICIENCY = 0.35


@dataclass(frozen=True)
class Scenario:
    """The base of the channel models.

    Parameters
    ----------
    links, subchannels : int
        K and N.
    energy_links : int, optional
        So many links, the first ones, maximise energy efficiency, and the rest rate. By default half, rounded down.
    """

    links: int = 8
    subchannels: int = 16
    energy_links: int | None = None
    _may_be_zero: ClassVar[tuple[str, ...]] = ("shadowing_db", "delay_spread", "noise_figure_db")
    sets_only_the_noise: ClassVar[tuple[str, ...]] = ("snr_db", "noise_figure_db")  # A given noise overrides these.
    has_own_self_interference: ClassVar[bool] = False  # which differs by draw

    def __post_init__(self) -> None:
        check.count("links", self.links)
        check.count("subchannels", self.subchannels)
        self._require_size(draws=1)
        if self.energy_links is not None and check.count("energy_links", self.energy_links, least=0) > self.links:
            raise InputError(f"energy_links is {self.energy_links}, but there are only {self.links} links.")
        for added_by_subclass in fields(self)[len(fields(Scenario)) :]:
            self._require_valid(added_by_subclass)

    def gains(self, draws: int, seed: Seed = 0) -> Array:
        """Independent draws of the channels. Asking for more draws leaves the first ones as they were, to rounding.

        Parameters
        ----------
        draws : int
            How many.
        seed : int, tuple of int, or None
            None gives other draws at each call.

        Returns
        -------
        (draws, receivers, transmitters, subchannels)
            Linear power gains. A model's own self-interference is not in them: `batch_arguments` gives both.
        """
        gains: Array = self.batch_arguments(draws, seed)["gains"]
        return gains

    def batch_arguments(self, draws: int, seed: Seed = 0, **changes: Any) -> dict[str, Any]:
        """All that `solve_batch` and `optimize_batch` need to know of so many draws, by the names of their arguments.

        That is the `gains`, the `settings`, and the self-interference of each draw if the model has one.
        ``changes`` replace those arguments, but a ``self_interference`` is added to the model's own.
        They leave the model as it is: the noise follows the model's ``bandwidth``, and not one among the ``changes``.
        """
        self._require_size(check.count("draws", draws))
        gains = np.empty((draws, self.links, self.links, self.subchannels))
        own_share = self._fill(gains, seed_sequence(seed))
        return {"gains": gains} | self._arguments(own_share, changes)

    def settings(self) -> dict[str, Any]:
        """The arguments of `Game` and `solve_batch` other than the gains. Refused if some of them differ by draw."""
        energy_links = self.links // 2 if self.energy_links is None else self.energy_links
        return {"objective": ["energy"] * energy_links + ["rate"] * (self.links - energy_links)}

    def game(self, seed: Seed = 0, **changes: Any) -> Game:
        """The first draw for ``seed``, with any arguments of `Game` changed as in `batch_arguments`."""
        gains = np.empty((self.links, self.links, self.subchannels))
        seeds = seed_sequence(seed)
        own_shares = self._fill(gains[None], seeds)
        own_share = None if own_shares is None else own_shares[0]
        changes.setdefault("origin", {"scenario": type(self).__name__, **asdict(self), "seed": seeds.entropy})
        return Game(check.frozen(gains), **self._arguments(own_share, changes))

    def _shared_settings(self) -> dict[str, Any]:
        return self.settings()

    def _arguments(self, own_share: Array | None, changes: dict[str, Any]) -> dict[str, Any]:
        """The arguments other than the gains. ``own_share`` is the model's self-interference, (..., K, N)."""
        arguments = shared_settings(self) | changes
        if own_share is not None:
            added = checked.self_interference(changes.get("self_interference", 0.0), self.links, self.subchannels)
            arguments["self_interference"] = own_share + added
        return arguments

    def _fill(self, gains: Array, seeds: np.random.SeedSequence) -> Array | None:
        """Overwrite ``gains``, (draws, receivers, transmitters, subchannels). Each model defines this.

        A model with self-interference returns it, as (draws, links, subchannels).
        """
        raise NotImplementedError

    def _require_valid(self, field: Field[Any]) -> None:
        name = field.name
        value = getattr(self, name)
        if field.type is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} is {value!r}, but must be true or false.")
        elif name in ("snr_db", "sir_db"):
            if check.numeric(name, value).ndim or not abs(value) <= _MAX_DECIBELS:
                raise InputError(f"{name} is {value!r}, but must be a number of decibels, within {_MAX_DECIBELS}.")
        else:
            check.scalar(name, value, zero=name in self._may_be_zero)

    def _require_size(self, draws: int) -> None:
        what = f"{self.links:,} links on {self.subchannels:,} subchannels"
        if draws > 1:
            what = f"{draws:,} draws of {what}"
        size = draws * int(self.links) ** 2 * int(self.subchannels)  # NumPy's integers could overflow.
        check.require_at_most(f"{what} have {size:,} gains", size, "QVIMODELS_MAX_GAINS", MAX_GAINS)


def shared_settings(scenario: Scenario) -> dict[str, Any]:
    """The arguments of `Game` that are the same in every draw. They lack the scenario's own self-interference."""
    return scenario._shared_settings()


def one_game(kind: type[Scenario], given: dict[str, Any], seed: Seed, settings: dict[str, Any]) -> Game:
    """``given`` are fields of ``kind``. Of the ``settings``, its other fields go to it, and the rest to `Game`."""
    other_fields = [field.name for field in fields(kind) if field.name not in given]
    game_arguments = [name for name in ARGUMENTS if name != "gains"]
    allowed = dict.fromkeys([*other_fields, *game_arguments])
    for name in settings:
        if name not in allowed:
            raise unknown("setting", name, allowed)
    for_scenario = {name: value for name, value in settings.items() if name in other_fields}
    for_game = {name: value for name, value in settings.items() if name not in other_fields}
    return kind(**given, **for_scenario).game(seed, **for_game)


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    if seed is not None:
        parts = seed if isinstance(seed, tuple) else (seed,)
        for part in parts:
            check.count("seed", part, least=0)
    return np.random.SeedSequence(seed)


def generators(seeds: np.random.SeedSequence) -> list[np.random.Generator]:
    """Three independent streams, such as for the positions, the shadowing and the fading."""
    return [np.random.default_rng(seed) for seed in seeds.spawn(3)]
