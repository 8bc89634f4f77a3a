PYTHON ?= python3
VENV ?= .venv
FIRST ?= 0
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin
READY := $(VENV)/.installed
DOCS_READY := $(VENV)/.installed-docs

.PHONY: demo test torch lint docs bench campaign

demo: $(READY)
	$(BIN)/python examples/lp/production_plan.py
	$(BIN)/python examples/ot/quick.py

test: $(READY)
	$(BIN)/python -m pytest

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

$(DOCS_READY): $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
