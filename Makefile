# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DRAWS ?= 1000
# The paper's data, if they lie beside the clone. The tests look in the same place.
DATA ?= $(or $(P15MODELS_DATA),$(wildcard ../shared/data))

.PHONY: demo test lint docs test-lowest test-package bench replicate

demo: $(VENV)/.has-base
	@$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build -W --keep-going -q -E docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

# The tests again, on the lowest version of every dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/constraints.txt -e ".[test]"
	.venv-lowest/bin/python -m pytest -n auto --maxprocesses 4

test-package: $(VENV)/.has-package
	$(BIN)/python .ci/check_package.py

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

replicate: $(VENV)/.has-plot $(VENV)/.has-datasets
	$(BIN)/python -m replication --draws $(DRAWS) $(if $(DATA),--data "$(DATA)")

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	@touch $@
