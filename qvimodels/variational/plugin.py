"""IPOPT behind Pyomo's solver interface."""

import math
import time
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Self

from pyomo.common.collections import Bunch

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, OutOfTime
from qvimodels.variational.checks.kkt import TOLERANCE
from qvimodels.variational.checks.point import CheckedPoint, PointChecker
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.log import ipopt_log
from qvimodels.variational.ipopt.run import ipopt_version
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput
from qvimodels.variational.multistart import solve_until_checked
from qvimodels.variational.program import Program
from qvimodels.variational.pyomo_interface.options import parse_options
from qvimodels.variational.pyomo_interface.results import deliver_solution, results_without_a_run, solver_results
from qvimodels.variational.pyomo_interface.suffixes import given_multipliers, given_scale

NAME = "qvimodels.ipopt"
_DEFAULT_RESTARTS = 6


class IpoptSolver:
    """Solves smooth Pyomo models, with or without ``Complementarity``, and leaves them untransformed.

    "Optimal" means that the KKT conditions hold to rounding at the point returned, and that no direction was found to
    lead downhill from it. A second solve of the same model reuses the derivatives, unless its structure has changed.

    Parameters
    ----------
    options : mapping
        They go to IPOPT, apart from two. ``complementarity_tol`` (1e-7) is the share of an equation's smallest term
        that rounding may leave open. ``restarts`` (6) counts the random starts that are tried while the check fails.
    """

    name = NAME

    def __init__(self, options: Mapping[str, Any] | None = None, **unused: Any) -> None:
        self.options = Bunch(**(options or {}))
        self._program: Program | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._program = None

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return ipopt_version()

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        self.options.update(parse_options(options))

    def config_block(self, init: bool = False) -> Any:
        """The settings of the command ``pyomo solve``."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init=init)[0]

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | str | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
        logfile: str | PathLike[str] | None = None,
        options_string: str = "",
        suffixes: Iterable[str] = (),
        report_timing: bool = False,
        warmstart: bool = False,
    ) -> Any:
        """Solve ``model``, or one block of it, from its present values.

        Parameters
        ----------
        options, options_string : mapping or str
            For this solve, over the solver's own. A text has the form ``"max_iter=50 tol=1e-9"``.
        tee, logfile
            Show IPOPT's log, or write it to a file.
        load_solutions : bool
            If False, the model stays as it is until ``model.solutions.load_from(results)``.
        timelimit : float
            In seconds, for the derivatives and all the runs together.
        warmstart : bool
            Also start from the multipliers in the model's suffixes.
        report_timing : bool
            Print the seconds that the translation and the solve took.
        suffixes, symbolic_solver_labels, keepfiles
            They change nothing: every multiplier is always returned, and no file but the log is written.

        Returns
        -------
        pyomo.opt.SolverResults
            Its section ``solver`` also has ``kkt_residual``, ``complementarity_gap``, ``iterations`` and ``build``.
        """
        if not model.parent_component().is_constructed():
            raise InputError("the model is abstract. Call create_instance() and solve the result.")
        began = time.monotonic()
        settings = self._settings(options, options_string, warmstart=warmstart)
        deadline = began + float(settings.pop("timelimit", None) or timelimit or math.inf)
        if self._program is None or not self._program.is_current(model):
            try:
                self._program = Program(model, deadline)
            except OutOfTime:
                return results_without_a_run(NAME)
        instance = Instance(self._program)
        translated = time.monotonic()

        with ipopt_log(tee, logfile) as verbosity:
            point, runner = _solve_instance(model, instance, verbosity | settings, deadline)

        results = solver_results(NAME, model, instance, point)
        results.solver.iterations = runner.iterations
        results.solver.time = time.monotonic() - began
        results.solver.translation_time = translated - began
        results.solver.ipopt_time = runner.seconds
        if report_timing:
            print(f"      {translated - began:6.2f} seconds required for translation")
            print(f"      {time.monotonic() - translated:6.2f} seconds required for solver")
        deliver_solution(model, results, instance, point, load=load_solutions)
        return results

    def _settings(
        self, options: Mapping[str, Any] | str | None, options_string: str, *, warmstart: bool
    ) -> dict[str, Any]:
        """All the options of one solve. A later source overrides an earlier one, and None removes an option."""
        settings: dict[str, Any] = {"option_file_name": "ipopt.opt"}
        if warmstart:
            settings["warm_start_init_point"] = "yes"
        settings |= dict(self.options)
        settings |= parse_options(options or {})
        settings |= parse_options(options_string or "")
        return {name: value for name, value in settings.items() if value is not None}


def _solve_instance(
    model: Any, instance: Instance, settings: dict[str, Any], deadline: float
) -> tuple[CheckedPoint, IpoptRunner]:
    """The best point, and the runner with its counts. The first run takes the model just as the user gave it."""
    tolerance = check.scalar("complementarity_tol", settings.pop("complementarity_tol", TOLERANCE))
    restarts = check.count("restarts", settings.pop("restarts", _DEFAULT_RESTARTS), 0)
    if settings.get("nlp_scaling_method") == "user-scaling":  # The factors are applied before IPOPT sees the model.
        settings["nlp_scaling_method"] = "none"
    program = instance.program
    first = IpoptInput(
        start=instance.starting_point(program.values()) if program.pair_count else program.values(),
        bounds=instance.bounds,
        scale=given_scale(model, program),
        multipliers=given_multipliers(model, program),
    )
    runner = IpoptRunner(instance, settings, deadline)
    return solve_until_checked(PointChecker(runner, tolerance), restarts, first), runner
