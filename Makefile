# PYTHON picks the interpreter. ARGS is passed on, as in: make run ARGS="env=garage"
PYTHON ?= python3
NIGHTLY_DIR ?= runs/nightly_$(shell date +%Y-%m-%d_%H-%M-%S)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt $(PIP_ARGS)

.PHONY: run test lint nightly

run: .venv/.installed
	$(BIN)/python -m simharness.run mapper=oren planner=bubblestar env=forest $(ARGS)

test: .venv/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

nightly: .venv/.installed-test
	$(BIN)/python -m simharness.bench suite=nightly baseline=runs/nightly-baseline.json hydra.run.dir=$(NIGHTLY_DIR) $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[test]'
	touch $@ .venv/.installed
