"""Where a command's result goes: the terminal, and the flags ``--json``, ``--out`` and ``--plot``."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import qvimodels as qm
from qvimodels.files.disk.access import as_path, require_writable
from qvimodels.files.stored.results import RESULT_SUFFIXES, result_record
from qvimodels.files.stored.serialization import json_ready


def require_destinations(flags: Namespace, source: Path | None = None) -> None:
    """Refuse a bad destination before the work, not after it. ``source`` is the input file."""
    if flags.out:
        target = as_path(flags.out)
        require_writable(target, RESULT_SUFFIXES)
        if source and source.exists() and target.exists() and source.samefile(target):
            raise qm.InputError(f"--out {flags.out} would overwrite the input. Choose another name.")
    if flags.plot:
        from qvimodels.plots.figures import PICTURE_SUFFIXES

        require_writable(as_path(flags.plot), PICTURE_SUFFIXES)


def report(
    flags: Namespace, result: "qm.Equilibrium | qm.Optimum", verification: "qm.Verification | None" = None
) -> None:
    """Print the result, or its verification if it has one, and write the files that the flags ask for."""
    extra: dict[str, Any] = {}
    if verification is not None:
        extra = {"ok": verification.ok, "verification": [row._asdict() for row in verification.rows]}
    if flags.json:
        print(json.dumps(result_record(result) | json_ready(extra), allow_nan=False))
    else:
        print(result if verification is None else verification)
    if flags.out:
        qm.save_result(result, flags.out, **extra)
    if flags.plot:
        _save_picture(result, as_path(flags.plot))
    for written in filter(None, (flags.out, flags.plot)):
        print(f"Wrote {written}.", file=sys.stderr)


def _save_picture(result: "qm.Equilibrium | qm.Optimum", path: Path) -> None:
    from qvimodels.plots.figures import new_axes, save

    if isinstance(result, qm.Optimum):
        save(qm.plots.allocation(result, new_axes()).figure, path)
    else:
        save(qm.plots.waterfilling_figure(result), path)
