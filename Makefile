PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench soak

demo: $(VENV)/.installed-base
	$(BIN)/splines demo --output demo-output

test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.installed-dev
	$(BIN)/python -m sphinx -q -W --keep-going docs build/docs

bench: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/run_all.py

soak: $(VENV)/.installed-dev $(VENV)/.installed-all-backends
	cd tests && OMP_NUM_THREADS=1 $(abspath $(BIN))/python -m soak $(SOAK)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
