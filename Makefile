PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint docs wheel-check

# Design the paper's defense on the paper's problem, and write the report.
demo: .venv/.run
	$(BIN)/decoyjax solve configs/paper/grid6_a.toml --method irl --out out/demo

PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# The tests turn the compiler's optimisation off, unless XLA_FLAGS is set.
test: .venv/.test
	$(PYTEST)
	XLA_FLAGS= $(PYTEST) -m optimised

quick: .venv/.test
	$(PYTEST) -m "not slow"

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

# Build the manual into out/site. Any warning, such as a broken link, is an error.
docs: .venv/.docs
	$(BIN)/mkdocs build --strict

wheel-check: $(BIN)/uv
	.ci/check-install $(abspath $(BIN))

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "decoyjax needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable

.venv/.run: pyproject.toml | $(BIN)/uv
	$(INSTALL) .
	@touch $@

.venv/.test .venv/.lint .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/uv
	$(INSTALL) '.[$*]'
	@touch $@
