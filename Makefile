PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-mpi lint docs

demo: $(VENV)/base
	$(BIN)/krylovfun apply exp datasets/disc_stiffness.mtx --mass datasets/disc_mass.mtx -t -0.05
	$(BIN)/krylovfun apply exp gallery:laplacian2d:1000 -t -0.001

test: $(VENV)/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow"

test-mpi:
	.ci/mpi

lint: $(VENV)/with-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/with-docs
	$(BIN)/sphinx-build -W --keep-going -q docs build/docs

$(VENV)/base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(VENV)/base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
