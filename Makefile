PYTHON ?= python3
VENV ?= .venv
FIRST ?= 0
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin
READY := $(VENV)/.installed
LOWEST := $(VENV)/lowest
DOCS_READY := $(VENV)/.installed-docs

.PHONY: demo test lowest notebook torch lint docs bench campaign

demo: $(READY)
	$(BIN)/python examples/lp/production_plan.py
	$(BIN)/python examples/ot/quick.py

test: $(READY)
	$(BIN)/python -m pytest

# The tests at the lower bounds of pyproject.toml, or those that TESTS names. Kernels get a cache
# of their own, since two versions of numba would overwrite each other's.
lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/python -m pytest $(TESTS)

# The tutorial, a progress bar, an interrupt and a batch, in a real Jupyter kernel.
notebook: $(READY)
	$(BIN)/python -m pip install --quiet ipykernel
	$(BIN)/python -m pytest tests/process/test_host_notebook.py

# PyTorch is large, so its tests skip until this has run. TORCH is what pip is asked for.
torch: $(READY)
	$(BIN)/python -m pip install --quiet $(TORCH)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(DOCS_READY)
	$(BIN)/mkdocs build --strict

bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks $(SUITES)

campaign: $(READY)
	$(BIN)/python -m campaign linear --first $(FIRST)
	$(BIN)/python -m campaign transport --first $(FIRST)
	$(BIN)/python -m campaign recovery --first $(FIRST)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[dev]"
	touch $@

$(DOCS_READY): $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
