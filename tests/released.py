"""Describe the public interface as plain data.

`stored/release_1.json` holds what commit 96b6f97 gave, and `stored/release_2.json` what commit 50fc998 gave.
"""

import argparse
import dataclasses
import enum
import inspect
from unittest import mock

import numpy as np

import qvimodels as qm
from qvimodels.cli import arguments


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        f"{each.name} {each.kind.name} {'required' if each.default is each.empty else repr(each.default)}"
        for each in found
    ]


def members(kind):
    names = {*dir(kind), *(name for base in kind.__mro__ for name in vars(base).get("__annotations__", ()))}
    inherited = {*dir(str), *dir(tuple), *dir(Exception)}
    return sorted(name for name in names - inherited if not name.startswith("_"))


def interface():
    """Each public name, with its parameters if it is called."""
    found = {}
    for prefix, module in ("", qm), ("paper.", qm.paper), ("plots.", qm.plots), ("scenarios.", qm.scenarios):
        for name in module.__all__:
            value = getattr(module, name)
            built = inspect.isclass(value) and not issubclass(value, enum.Enum | tuple | ValueError)
            found[prefix + name] = parameters(value) if inspect.isfunction(value) or built else []
            if inspect.isclass(value):
                for member in members(value):
                    method = getattr(value, member, None)
                    found[f"{prefix}{name}.{member}"] = parameters(method) if inspect.isfunction(method) else []
                if dataclasses.is_dataclass(value) or issubclass(value, tuple):
                    found[f"{prefix}{name} fields"] = list(getattr(value, "_fields", ()))
    return found


def flags():
    """Each command's flags, with the number of values that each takes and its default."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, words: parser):
        commands = arguments.parse([])._subparsers._group_actions[0].choices
    return {
        f"{name} {flag}": f"{action.nargs} {action.default!r}"
        for name, command in commands.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


def games():
    """Games that plain sweeps solve. Those at -8 dB have several equilibria."""
    draw, cap = qm.scenarios, qm.InterferenceCap(np.ones((4, 6)), 8.0)
    return {
        "paper": draw.rayleigh(seed=0),
        **{f"strong {seed}": draw.rayleigh(4, 6, sir_db=-8, seed=seed) for seed in (0, 1, 2)},
        "limited": draw.rayleigh(4, 6, seed=1, constraints=[qm.SpectralMask(1.5), qm.MinRate(2.0)]),
        "capped": draw.rayleigh(4, 6, seed=2, constraints=[cap]),
        "small cells": draw.small_cells(6, 8, seed=1),
        "device pairs": draw.device_pairs(6, 8, seed=2),
    }


def games_of_release_2():
    """Likewise, with the objectives and constraints that the second release added."""
    draw = qm.scenarios
    return {
        "least power": draw.rayleigh(4, 6, seed=3, objective="power", constraints=[qm.MinRate(1.0)]),
        "priced": draw.rayleigh(4, 6, seed=4, objective=qm.PricedRate(0.8)),
        "shared budget": draw.rayleigh(4, 6, seed=5, constraints=[qm.SharedBudget([0, 2, 3], 3.0)]),
        "best effort": draw.rayleigh(4, 6, seed=6, constraints=[qm.MinRate([1, 1, 1, 50], best_effort=True)]),
    }
