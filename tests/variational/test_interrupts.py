"""Ctrl-C at the places where cyipopt, CasADi and Numba would drop it or crash."""

import _thread
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numba
import numpy as np
import pytest
from reference import binding, distance, paper, small

import qvimodels as qm
from qvimodels.variational.ipopt import scaled_program
from qvimodels.variational.translation import tape

CALLBACKS = [
    "objective",
    "gradient",
    "constraints",
    "jacobian",
    "jacobianstructure",
    "hessian",
    "hessianstructure",
    "intermediate",
]


@pytest.fixture(autouse=True)
def usual_handler():
    """A process started in the background inherits an ignored Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@contextmanager
def ctrl_c_in(file, function):
    """Press Ctrl-C once, on entering that function. Yields the names of the functions entered from then on."""
    entered = []

    def watch(frame, event, argument):
        code = frame.f_code
        if event == "call" and entered:
            entered.append(code.co_name)
        elif event == "call" and code.co_name == function and code.co_filename.endswith(file):
            entered.append(function)
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(watch)
    try:
        yield entered
    finally:
        sys.setprofile(None)


@pytest.mark.parametrize("route", [("best_response", None), ("ncp", "modelled")])
def test_ctrl_c_ends_a_solve_that_would_run_for_days(route):
    game = paper(sir_db=-15)
    qm.solve(game, *route, max_iterations=1, strict=False)
    options = qm.BestResponseOptions() if route[1] is None else qm.NCPOptions(step=1e-12)
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            qm.solve(game if route[1] is None else paper(), *route, options=options, max_iterations=10**12)
    finally:
        timer.cancel()


@pytest.mark.parametrize("callback", CALLBACKS)
def test_ctrl_c_in_a_callback_stops_ipopt_within_a_step(callback):
    with pytest.raises(KeyboardInterrupt), ctrl_c_in(scaled_program.__file__, callback) as entered:
        qm.solve(small(), "kkt")
    assert entered.count("intermediate") == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert distance(qm.solve(small(), "kkt").power, qm.solve(small()).power) <= 1e-6


@pytest.mark.parametrize("place", [("casadi.py", "mtimes"), ("casadi.py", "size1"), (tape.__file__, "_combine")])
def test_ctrl_c_stops_a_translation_within_an_expression(place):
    with pytest.raises(KeyboardInterrupt), ctrl_c_in(*place) as entered:
        qm.solve(small(), "kkt")
    assert entered.count("translate") <= 1 and "run_ipopt" not in entered
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_handler_of_the_users_runs_and_may_let_the_solve_go_on():
    received = []

    def once(number, frame):
        received.append(number)
        signal.signal(number, signal.SIG_IGN)

    signal.signal(signal.SIGINT, once)
    with ctrl_c_in(scaled_program.__file__, "hessian"):
        result = qm.solve(small(), "kkt")
    assert received == [signal.SIGINT] and signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    assert distance(result.power, qm.solve(small()).power) <= 1e-6


def test_ipopt_runs_in_a_thread_that_may_not_set_handlers():
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(qm.solve, small(), "kkt").result()
    assert distance(result.power, qm.solve(small()).power) <= 1e-6


def test_no_kernel_hands_python_a_tuple_of_arrays(monkeypatch):
    """See `jit.kernel`. The signal would have to arrive within microseconds, so this checks the types."""
    returned = {}

    def recorded(kernel):
        def call(*arguments, **named):
            returned[kernel.__name__] = value = kernel(*arguments, **named)
            return value

        return call

    def use_the_kernels():
        for method in "auto", "newton", "homotopy", "spa", "ncp":
            qm.solve(capped, method)
        qm.solve(paper(sir_db=-15))
        qm.sensitivity(qm.solve(small()))
        qm.find_equilibria(small())

    capped = binding(small(), "cap")
    use_the_kernels()  # Compiles them, which cannot be done once they are wrapped.
    for module in [module for name, module in sys.modules.items() if name.startswith("qvimodels.")]:
        for name, value in list(vars(module).items()):
            if numba.extending.is_jitted(value):
                monkeypatch.setattr(module, name, recorded(value))
    use_the_kernels()
    assert {"powers_at", "prices_at"} <= set(returned)
    tuples = {name: value for name, value in returned.items() if isinstance(value, tuple)}
    assert [
        name for name, value in tuples.items() if type(value) is not tuple or not all(map(np.isscalar, value))
    ] == []
