"""Options in the types that IPOPT insists on."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "check_derivatives_for_naninf": "yes",
    "option_file_name": "",  # Otherwise IPOPT would obey any ipopt.opt in the working folder.
}
# IPOPT's integer options. Given the other kind of number, it complains on standard output.
_INTEGER_OPTION = re.compile(
    r".*(_iter|_iters|print_level|_trigger|_steps|_nemin|_pivot_order|_max_levels|_corrections|_msglvl)|max_soc|soc_method"
    r"|max_filter_resets|derivative_test_first_index|limited_memory_max_\w+|num_linear_variables|watchdog_trial_iter_max"
    r"|mumps_(mem_percent|scaling|permuting_scaling)|ma57_(block_size|node_amalgamation|small_pivot_flag)"
    r"|ma77_(buffer_.page|file_size|maxstore)|pardiso_iter_(coarse_size|max_row_fill)"
)


def typed_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """``options`` over the defaults of a silent run.

    IPOPT tells integers from reals, where Pyomo's users write ``max_cpu_time=10`` or ``tol="1e-9"``.
    """
    return {name: _typed(name, value) for name, value in (_DEFAULTS | dict(options)).items()}


def _typed(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    try:
        number = float(value)
    except (TypeError, ValueError):
        return value
    return int(number) if _INTEGER_OPTION.fullmatch(name) and number.is_integer() else number
