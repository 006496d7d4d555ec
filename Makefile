# Each target sets up .venv first. To choose its Python: make demo PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint notebooks docs benchmarks

demo: .venv/.with-test
	$(BIN)/pals demo

test: .venv/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: .venv/.with-dev .venv/.with-dask
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

lint: .venv/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs every notebook, two at a time, and stores its outputs in it. INPLACE= leaves the files as they are.
INPLACE ?= --inplace
notebooks: .venv/.with-dev
	ls notebooks/*.ipynb | PATH="$(abspath $(BIN)):$$PATH" MPLBACKEND=module://matplotlib_inline.backend_inline \
		OMP_NUM_THREADS=1 xargs -n 1 -P 2 $(BIN)/jupyter execute $(INPLACE) --NbClientApp.log_level=WARN

docs: .venv/.with-dev
	$(BIN)/mkdocs build --strict --quiet

benchmarks: .venv/.with-benchmark
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt torch
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
