# Each target sets up .venv first. To choose its Python: make demo PYTHON=python3.12
PYTHON ?= python3
VENV = .venv
PINS = constraints.txt
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-newest test-lowest lint notebooks docs benchmarks

demo: $(VENV)/.with-test
	$(BIN)/pals demo

SELECT = -m "not slow"
test: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(SELECT)

SLOW = slow
test-slow: $(VENV)/.with-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "$(SLOW)"

# The quick tests on the newest releases, some of which need Python 3.12, and on the oldest that are allowed.
NEWER_PYTHON ?= python3.12
test-newest:
	$(MAKE) test VENV=.venv-newest PYTHON=$(NEWER_PYTHON) SELECT='-m "not slow or releases" $(FOLDERS)'

# Old releases use what their own dependencies have since deprecated.
test-lowest: .venv-lowest.txt
	$(MAKE) test VENV=.venv-lowest PINS=$< SELECT='-m "not slow or releases" -W ignore::DeprecationWarning'

.venv-lowest.txt: pyproject.toml constraints.txt
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' $< | grep -v '^torch=' | cat - constraints.txt > $@

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Runs the course, two notebooks at a time, and stores its outputs. CHECK=--check leaves the files as they are.
notebooks: $(VENV)/.with-dev
	ls -r course/*.ipynb | MPLBACKEND=module://matplotlib_inline.backend_inline OMP_NUM_THREADS=1 \
		xargs -n 1 -P 2 $(BIN)/python -m tools.course $(CHECK)

docs: $(VENV)/.with-dev
	$(BIN)/python -m tools.pages
	$(BIN)/zensical build --clean --strict

benchmarks: $(VENV)/.with-benchmark
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/pip install --quiet --constraint $(PINS) torch
	$(BIN)/pip install --quiet --constraint $(PINS) --editable ".[$*]"
	touch $@ $(if $(filter dev,$*),$(VENV)/.with-test)
