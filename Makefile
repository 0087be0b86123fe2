PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint test-slow test-browser sbc inference benchmark notebooks

run: $(VENV)/.installed  ## The main job: fit Bangalore and compare PrEP strategies
	$(BIN)/msmjax run bangalore

test: lint  ## Lint, types and tests
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

test-slow: $(VENV)/.installed-test  ## Long statistical checks
	$(BIN)/pytest -m slow -s

sbc: $(VENV)/.installed-test  ## Simulation-based calibration
	$(BIN)/pytest -m sbc -s

test-browser: $(VENV)/.installed-test  ## Needs Chromium on the PATH
	$(BIN)/pytest -m browser

inference: $(VENV)/.installed  ## Our results beside the papers'
	for script in mitchell2014 foss2020 wang2020 dodd2010 gray2023; do $(BIN)/python inference/$$script.py || exit; done

benchmark: $(VENV)/.installed-benchmarks  ## Needs a C compiler
	$(BIN)/python -m benchmarks

notebooks: $(VENV)/.installed-notebooks  ## Run the notebooks and store their outputs
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "msmjax needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
