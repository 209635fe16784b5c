PYTHON ?= python3
BIN := .venv/bin
FLOORS ?= .venv/floors
BUILT_FROM := pyproject.toml hatch_build.py $(shell find transient inversion -name '*.c')

.PHONY: demo test floors lint bench docs clean

demo: .venv/.runtime
	$(BIN)/python examples/demo.py

# One BLAS thread per worker, or the workers fight over the cores.
test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

# The tests, or those named by ONLY, on the lowest version of each library that pyproject.toml allows a user.
floors: $(FLOORS)/.built
	OPENBLAS_NUM_THREADS=1 $(FLOORS)/bin/python -m pytest -q -n auto $(ONLY)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

clean:
	rm -rf .venv site dist demo.png
	find transient inversion -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

$(FLOORS)/.built: $(BUILT_FROM) tests/floors.py
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python -m tests.floors > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install -q -r $(FLOORS)/floors.txt -e ".[dev]"
	touch $@
