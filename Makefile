PYTHON ?= python3
WORKERS ?= 2
BIN := .venv/bin
OLDEST := .venv-oldest

.PHONY: demo docs test test-oldest bench

demo: .venv/.installed
	$(BIN)/qvimodels demo

docs: .venv/.installed-dev
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

test: .venv/.installed-dev docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n $(WORKERS)

# The oldest versions have wheels for Python 3.11 to 3.13. Colab's is chosen with PYTHON=python3.13.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/pytest -n $(WORKERS)

bench: .venv/.installed
	$(BIN)/python examples/benchmarks/run.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.installed

$(OLDEST)/.installed: pyproject.toml tests/oldest.txt
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --constraint tests/oldest.txt -e ".[dev]"
	touch $@
