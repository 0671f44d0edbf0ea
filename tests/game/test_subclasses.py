"""Subclasses, later changes and files. Expected powers come from water-filling by hand, or from built-in classes."""

import copy
import pickle
import threading
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.game.objectives.base import Terms
from qvimodels.game.objectives.energy import Energy
from qvimodels.game.objectives.power import Power
from qvimodels.game.objectives.rate import Rate

LN2 = np.log(2)
FREE = [2.5, 1.5]  # Floors of 1 and 2, and a budget of 4.
ONES = np.ones((1, 2))


def alone(objective="rate", constraints=()):
    return qm.Game([[[1.0, 0.5]]], budget=4, circuit_power=1, objective=objective, constraints=constraints)


def price_for(level):
    """The price at which the water stands at that level."""
    return 1 / (level * LN2)


def assert_powers(game, expected):
    result = qm.solve(game)
    np.testing.assert_allclose(result.power[0], expected, atol=2e-3)
    return result


def subclass(parent, **methods):
    return type("Own", (parent,), methods)


def at_most_one(self, link):
    return [link.power <= 1]


def total_of_two(self, net):
    return [cp.sum(net.power) <= 2]


def charged(self, link):
    return link.rate - price_for(2.5) * cp.sum(link.power)


BUILT_IN_CONSTRAINTS = [
    (qm.SpectralMask, (3,)),
    (qm.MinRate, (0.1,)),
    (qm.InterferenceCap, (ONES, 3.5)),
    (qm.SharedBudget, ([0], 3.5)),
]


@pytest.mark.parametrize(("parent", "arguments"), BUILT_IN_CONSTRAINTS)
def test_overridden_rules_are_honoured_and_priced(parent, arguments):
    game = alone(constraints=[subclass(parent, rules=at_most_one)(*arguments)])
    result = assert_powers(game, [1, 1])
    np.testing.assert_allclose(result.prices[0][0][0], [price_for(2), price_for(3)], atol=2e-3)
    assert not qm.certify(game, [FREE]).ok
    assert_powers(alone(constraints=[subclass(parent, shared_rules=total_of_two)(*arguments)]), [1.5, 0.5])


@pytest.mark.parametrize(("parent", "arguments"), BUILT_IN_CONSTRAINTS)
def test_a_subclass_that_overrides_nothing_keeps_the_fast_path(parent, arguments):
    game = alone(subclass(qm.PricedRate)(0.01), [subclass(parent)(*arguments)])
    assert not game.has_custom
    assert_powers(game, qm.solve(alone(qm.PricedRate(0.01), [parent(*arguments)])).power[0])


@pytest.mark.parametrize(("parent", "arguments"), [(qm.PricedRate, (0.01,)), (Rate, ()), (Energy, ()), (Power, ())])
def test_an_overridden_utility_is_honoured(parent, arguments):
    goal = subclass(parent, utility=charged, per=lambda self, link: None)(*arguments)
    game = alone(goal, [qm.MinRate(0.1)]).replace(noise=1.0)
    result = assert_powers(game, [1.5, 0.5])
    assert game.utility(result.power)[0] == pytest.approx(np.log2(2.5 * 1.25) - 2 * price_for(2.5), abs=1e-5)
    assert not game.is_energy.any()


class PerWatt(Rate):
    def per(self, link):
        return link.consumed_power


class Notched(qm.SpectralMask):
    def rules(self, link):
        return [*super().rules(link), link.power[1] <= 0.25]


def test_overrides_survive_pickling_and_are_named_in_results(tmp_path):
    game = pickle.loads(pickle.dumps(alone(PerWatt(), [Notched(1.2)])))
    result = assert_powers(game, qm.solve(alone("energy", [qm.SpectralMask([1.2, 0.25])])).power[0])
    assert qm.verify(game, result).ok
    result.save(tmp_path / "r.json")
    settings = qm.load_result(tmp_path / "r.json")["settings"]
    assert settings["objective"] == [{"type": "perwatt"}]
    assert settings["constraints"] == [{"type": "notched"}]


def test_mixins_and_methods_on_the_object():
    mixin = type("Mixin", (), {"rules": at_most_one})
    assert_powers(alone(constraints=[type("Own", (mixin, qm.SpectralMask), {})(3)]), [1, 1])
    beside = subclass(qm.Constraint, shared_rules=total_of_two)
    assert_powers(alone(constraints=[type("Own", (qm.SpectralMask, beside), {})(1.25)]), [1.25, 0.75])
    mask = subclass(qm.SpectralMask)(3)
    mask.rules = lambda link: [link.power <= 1]
    assert_powers(alone(constraints=[mask]), [1, 1])


def test_the_shortcuts_of_an_own_class_are_not_inherited_past_a_new_model():
    goal = subclass(
        qm.Objective,
        utility=lambda self, link: link.rate,
        value=lambda self, rate, power, consumed: rate,
        terms=lambda self: Terms("rate"),
        reply=lambda self, game, link, power: FREE,
    )
    assert not alone(goal()).has_custom
    assert_powers(alone(subclass(goal, utility=charged)()), [1.5, 0.5])
    mask = subclass(
        qm.Constraint,
        rules=lambda self, link: [link.power <= 3],
        state=lambda self, limits: limits.limit_power(np.array(3.0)),
        price=lambda self, duals: duals.stated.sum(),
    )
    result = assert_powers(alone(constraints=[subclass(mask, rules=at_most_one)()]), [1, 1])
    assert result.prices[0][0][0][0] == pytest.approx(price_for(2), abs=2e-3)


class Doubled(qm.SpectralMask):
    def state(self, limits):
        limits.limit_power(2 * self.limit)


def test_a_shortcut_that_is_overridden_alone_becomes_the_model():
    wider = subclass(qm.SharedBudget, state=lambda self, limits: limits.share(ONES, 2 * self.limit))
    for constraint, expected in (Doubled(0.5), [1, 1]), (wider([0], 1), [1.5, 0.5]):
        game = alone(constraints=[constraint])
        assert qm.verify(game, assert_powers(game, expected)).ok
    game = alone(subclass(qm.PricedRate, terms=lambda self: Terms("rate", price_for(2.5)))(0.01))
    result = assert_powers(game, [1.5, 0.5])
    assert game.utility(result.power)[0] == pytest.approx(np.log2(2.5 * 1.25) - 2 * price_for(2.5))


@pytest.mark.parametrize("price", [0.3, np.array([0.1, 0.4])])
@pytest.mark.parametrize("form", ["rate", "energy"])
def test_the_utility_of_a_batch_counts_the_price_in_the_terms(form, price):
    priced = subclass(qm.Objective, terms=lambda self: Terms(form, price))
    gains = np.array([[4.0, 2.0], [3.0, 9.0], [8.0, 5.0]])
    batch = qm.solve_batch(
        gains[:, None, None], budget=4, circuit_power=1, amplifier_efficiency=0.5, objective=priced()
    )
    power = batch.power[:, 0]
    surplus = (np.log2(1 + gains * power) - price * power).sum(axis=1)
    consumed = 2 * power.sum(axis=1) + 1
    assert batch.solved.all()
    np.testing.assert_allclose(batch.utility[:, 0], surplus / consumed if form == "energy" else surplus, rtol=1e-12)


def test_two_limits_from_one_state_do_not_hide_the_next_constraint():
    def state(self, limits):
        qm.SpectralMask.state(self, limits)
        limits.require_rate(np.array(0.1))

    both = subclass(qm.SpectralMask, state=state)(3)
    assert_powers(alone(constraints=[both, qm.Custom(lambda link: link.power <= 1)]), [1, 1])


def test_what_cannot_be_honoured_is_refused_by_name():
    with pytest.raises(qm.InputError, match="Own overrides value alone"):
        alone(subclass(qm.PricedRate, value=lambda self, rate, power, consumed: rate)(0.1))
    assert not alone(subclass(qm.PricedRate, value=lambda self, rate, power, consumed: rate)(0.0)).has_custom
    with pytest.raises(qm.InputError, match="Own overrides.*best_effort"):
        alone(constraints=[subclass(qm.MinRate, rules=at_most_one)(1, best_effort=True)])
    with pytest.raises(qm.InputError, match="Own overrides rules.*Doubled a state"):
        alone(constraints=[subclass(Doubled, rules=at_most_one)(1)])


class Charged(qm.Objective):
    kind = "own_charged"

    def __init__(self, prices):
        self.prices = prices

    def utility(self, link):
        self.last_link = link.index
        return link.rate - np.array(self.prices) @ link.power


PRICES = [price_for(2.5)] * 2


@pytest.mark.parametrize("container", [list, np.array])
def test_later_changes_reach_neither_the_answer_nor_the_file(tmp_path, container):
    goal = Charged(container(PRICES))
    game = alone(goal)
    goal.prices[:] = [0.0, 0.0]
    if container is list:
        game.objectives[0].prices[0] = 0.0
    assert_powers(game, [1.5, 0.5]).save(tmp_path / "r.npz")
    assert qm.load_result(tmp_path / "r.npz")["settings"]["objective"][0]["prices"] == PRICES
    assert list(qm.load_game(tmp_path / "r.npz").objectives[0].prices) == PRICES
    assert_powers(game.replace(objective=goal), FREE)


def test_the_copy_of_a_game_is_read_only():
    game = alone(Charged(np.array(PRICES)), [Notched(1)])
    for part in *game.objectives, *game.constraints, *alone().objectives:
        with pytest.raises(AttributeError, match="game.replace"):
            part.prices = 0.0
    with pytest.raises(ValueError, match="read-only"):
        game.objectives[0].prices[0] = 0.0
    changed = copy.copy(game.objectives[0])
    changed.prices[:] = 0.0
    assert game.objectives[0].prices.tolist() == PRICES
    assert_powers(alone(changed), FREE)


def test_parameters_variables_closures_and_what_cannot_be_copied():
    carried = cp.Variable(nonneg=True)

    class Awkward(qm.Objective):
        factor = 1.0

        def __init__(self):
            self.price = cp.Parameter(nonneg=True, value=price_for(2.5))
            self.carried = carried
            self.helper = SimpleNamespace(lock=threading.Lock(), factor=1.0)
            self.cost = lambda link: self.factor * self.helper.factor * self.price * cp.sum(link.power)

        def utility(self, link):
            return self.carried - self.cost(link), [carried <= link.rate]

    goal = Awkward()
    game = alone(goal)
    goal.price.value = goal.helper.factor = Awkward.factor = 0.0
    assert_powers(game, [1.5, 0.5])


def test_a_copy_stands_for_its_original_and_shares_what_is_frozen():
    cap = subclass(qm.InterferenceCap)(ONES, 2)
    game = alone(constraints=[qm.SpectralMask(3), cap])
    np.testing.assert_allclose(qm.sensitivity(qm.solve(game), wrt=cap).power, [[0.5, 0.5]], atol=1e-6)
    assert game.constraints.index(cap) == 1
    assert game.constraints[1].gains is cap.gains
    assert game.replace(budget=1).constraints[0] is game.constraints[0]
    first, second = qm.Game(np.ones((2, 2, 1)), objective=[Charged(0.1)] * 2).objectives
    assert first is second


@dataclass(slots=True)
class Holder(qm.Constraint):
    kind = "own_holder"
    setting: object = "default"


@pytest.mark.parametrize(
    "value",
    [3, 0.1, np.inf, True, "text", "", None, 1j, (1, 2.5), [True, False], [], [(1, 2), (3, None)], ["a", "b"]]
    + [np.float32(2), np.array(2.0), np.arange(3), np.array(["a"])],
    ids=repr,
)
def test_an_argument_comes_back_as_it_went_in(tmp_path, value):
    qm.save_game(alone(constraints=[Holder(value)]), tmp_path / "game.npz")
    assert repr(qm.load_game(tmp_path / "game.npz").constraints[0].setting) == repr(value)


class Decibels(qm.SpectralMask):
    kind = "own_decibels"

    def __init__(self, limit):
        super().__init__(10 ** (limit / 10))


class Forgetful(qm.SpectralMask):
    kind = "own_forgetful"

    def __init__(self, decibels):
        super().__init__(10 ** (decibels / 10))


class Careful(qm.SpectralMask):
    kind = "own_careful"

    def __init__(self, decibels):
        super().__init__(10 ** (decibels / 10))
        self.decibels = decibels
        self.spare = 2 * cp.Variable()
        self.lock = threading.Lock()


@pytest.mark.parametrize(("part", "name"), [(Decibels(0), "limit"), (Forgetful(0), "decibels")])
def test_what_would_load_differently_is_refused_but_its_result_is_kept(tmp_path, part, name):
    game = alone(constraints=[part])
    words = f"{type(part).__name__} cannot be saved.*argument {name}"
    with pytest.raises(qm.InputError, match=words):
        qm.save_game(game, tmp_path / "game.npz")
    assert not list(tmp_path.iterdir())
    with pytest.warns(UserWarning, match=words):
        qm.solve(game).save(tmp_path / "r.npz")
    np.testing.assert_allclose(qm.load_result(tmp_path / "r.npz")["power"], [[1, 1]])
    with pytest.raises(qm.InputError, match="without its game"):
        qm.load_game(tmp_path / "r.npz")
    with pytest.raises(qm.InputError, match=words):
        qm.study_game({"channels": {"scenario": "rayleigh"}, "constraints": [part], "sweep": {"draws": 1}}, 0)


def test_other_things_that_a_file_cannot_hold(tmp_path):
    extended = Careful(0)
    extended.extra = 1
    for part, words in [
        (Holder({"a": 1}), "Holder.*argument setting"),
        (Holder([[1], [2, 3]]), "Holder.*argument setting"),
        (Holder([False, "a"]), "Holder.*argument setting"),
        (extended, "Careful.*attribute extra"),
        (subclass(qm.MinRate)(1), "Own.*its own kind"),
        (subclass(qm.SpectralMask, kind="spectral_mask")(1), "would load as a SpectralMask"),
    ]:
        with pytest.raises(qm.InputError, match=words):
            qm.save_game(alone(constraints=[part]), tmp_path / "game.npz")


class Floor(qm.MinRate):
    kind = "own_floor"


def test_a_subclass_with_a_kind_loads_as_itself(tmp_path):
    qm.save_game(alone(constraints=[Careful(0), Floor(0.1)]), tmp_path / "game.npz")
    game = qm.load_game(tmp_path / "game.npz", best_effort=True)
    assert [type(each) for each in game.constraints] == [Careful, Floor]
    assert game.constraints[1].best_effort
    assert np.load(tmp_path / "game.npz")["format_version"] == 2
    assert_powers(game, [1, 1])


def test_types_in_files(tmp_path):
    text = '[channels]\nscenario = "rayleigh"\n[[constraints]]\ntype = "{}"\nlimit = 1\n'
    (tmp_path / "mask.toml").write_text(text.format("mask"))
    assert type(qm.load_game(tmp_path / "mask.toml").constraints[0]) is qm.SpectralMask
    (tmp_path / "game.toml").write_text(text.format("elsewhere"))
    qm.save_game(alone(), tmp_path / "game.npz")
    np.savez(tmp_path / "other.npz", **dict(np.load(tmp_path / "game.npz")) | {"objective": ["elsewhere"]})
    for name in "game.toml", "other.npz":
        with pytest.raises(qm.InputError, match="elsewhere.*import its class first"):
            qm.load_game(tmp_path / name)
