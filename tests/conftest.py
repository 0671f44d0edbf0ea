import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from qvimodels.cli.main import main

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    """Run the command line here. Returns its exit status, standard output and standard error."""

    def run(*words):
        capsys.readouterr()
        return main([str(word) for word in words]), *capsys.readouterr()

    return run


@pytest.fixture
def without_compiled_formulas(monkeypatch):
    """A concave utility then goes through CVXPY and Pyomo, as one with none of the compiled forms does."""
    from qvimodels.closed_form.formulas.translation import compiled_game

    def refuse(game):
        raise compiled_game.NotCompiled("it is switched off")

    monkeypatch.setattr(compiled_game, "LinkNodes", refuse)
