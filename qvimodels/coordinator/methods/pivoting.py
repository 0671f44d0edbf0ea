"""Complementary pivoting, as in Lemke's method, without the rounds that "auto" tries first."""

from qvimodels.closed_form.data import GameData
from qvimodels.common.errors import InputError
from qvimodels.coordinator.methods import minimum_rates
from qvimodels.coordinator.methods.pivoting_stage import SIZE_VARIABLE, PivotingStage, size_limit
from qvimodels.coordinator.options import PivotingOptions
from qvimodels.coordinator.run import Run


def solve(run: Run, options: PivotingOptions) -> None:
    def pivot_briefly(branch: Run) -> None:
        PivotingStage(branch, options.seed).try_briefly()

    _require_size(run.data)
    run.begin("pivoting")
    run.record_start(run.initial_power())
    if run.data.required_rate.any():
        minimum_rates.meet_all(run, pivot_briefly, options.seed)
    else:
        stage = PivotingStage(run, options.seed)
        stage.try_briefly()
        stage.spend_the_rest()
    minimum_rates.avoid_outage(run, pivot_briefly, options.seed)


def _require_size(data: GameData) -> None:
    if data.gains.size > size_limit():
        raise InputError(
            "this game is too large for pivoting, which keeps two more arrays as large as the gains: K x K x N is "
            f"{data.gains.size:,}, and the limit is {size_limit():,.0f}. Raise it with {SIZE_VARIABLE}."
        )
