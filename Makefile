# Each target sets itself up in .venv. Choose the interpreter with `make PYTHON=python3.12 test`.
PYTHON ?= python3
BIN := .venv/bin

# .venv is made again if it is broken, too old, or not from the PYTHON given on the command line.
IS_RECENT := import sys; sys.exit(sys.version_info < (3, 11))
IDENTITY := import os, sys; print(os.path.realpath(sys.base_prefix), *sys.version_info[:2])
VENV_WORKS := $(shell $(BIN)/python -c 'import pip; $(IS_RECENT)' 2>/dev/null && echo yes)
ifeq ($(origin PYTHON),command line)
ifneq ($(shell $(PYTHON) -c '$(IDENTITY)' 2>&1; true),$(shell $(BIN)/python -c '$(IDENTITY)' 2>&1; true))
VENV_WORKS :=
endif
endif

.PHONY: demo test test-quick test-python test-r test-latest test-oldest lint docs bench paper paper-full new-venv

demo: .venv/.core
	$(BIN)/artstat check formulas/ecmo.art
	@echo
	$(BIN)/artstat test formulas/ecmo.art formulas/ecmo.csv "survived ~ arm"
	@echo
	$(BIN)/python examples/drift.py
	@echo
	@mkdir -p build
	$(BIN)/artstat example-data bandit -o build/bandit.csv
	$(BIN)/artstat report bandit build/bandit.csv "signed_up ~ page" --statistic auto --seed 1 -o build/report.html

test: test-python test-r

test-quick: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not slow"

test-python: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

test-r: .venv/.dev
	bash .ci/check_r

# These two set themselves up in .envs, from conda-forge.
test-latest test-oldest: test-%:
	$(PYTHON) .ci/versions.py $*

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs

bench: .venv/.dev
	$(BIN)/python -m compileall -q artstat
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.refusals
	$(BIN)/python -m benchmarks.live

paper: .venv/.dev
	$(BIN)/python -m benchmarks.studies.paper --quick

paper-full: .venv/.dev
	$(BIN)/python -m benchmarks.studies.paper

new-venv:
	@$(PYTHON) -c '$(IS_RECENT)' || { \
		echo "artstat needs Python 3.11 or later, which $(PYTHON) is not. Name one: make PYTHON=python3.12" >&2; \
		exit 1; }
	$(PYTHON) -m venv --clear .venv

.venv/.core: pyproject.toml $(if $(VENV_WORKS),,new-venv)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.docs: .venv/.core
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

.venv/.dev: .venv/.core
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python .ci/install_rpy2.py
	touch $@
