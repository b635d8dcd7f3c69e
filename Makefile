# Each target sets itself up in .venv. Choose the interpreter with `make PYTHON=python3.12 test`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-python test-r lint bench paper paper-full

demo: .venv/.core
	$(BIN)/artstat check formulas/ecmo.art
	@echo
	$(BIN)/artstat test formulas/ecmo.art formulas/ecmo.csv "survived ~ arm"
	@echo
	$(BIN)/python examples/drift.py

test: test-python test-r

test-python: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

test-r: .venv/.dev
	bash .ci/check_r

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m compileall -q artstat
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.live

paper: .venv/.dev
	$(BIN)/python -m benchmarks.paper --quick

paper-full: .venv/.dev
	$(BIN)/python -m benchmarks.paper

.venv/.core: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.core
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python .ci/install_rpy2.py
	touch $@
