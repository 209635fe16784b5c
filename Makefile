PYTHON ?= python3
BIN := .venv/bin
BUILT_FROM := pyproject.toml hatch_build.py $(shell find transient inversion -name '*.c')

.PHONY: demo test lint bench docs clean

demo: .venv/.runtime
	$(BIN)/python examples/demo.py

# One BLAS thread per worker, or the workers fight over the cores.
test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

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
