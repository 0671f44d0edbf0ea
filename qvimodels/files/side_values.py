"""Numbers other than the channels that a game takes from a file."""

from pathlib import Path
from typing import Any

from qvimodels.common.validation import Array
from qvimodels.files.channel_table import read_numbers
from qvimodels.files.channels import TEXT, parse_scale, pick_variable, to_power_gains
from qvimodels.files.variables import read_part


def side_gains(path: Path, variable: str | None, scale: Any) -> Array:
    stored = (
        read_numbers(path)
        if path.suffix.lower() in TEXT
        else read_part(path, pick_variable(path, variable, None, square=False))
    )
    return to_power_gains(path.name, stored, parse_scale(scale))
