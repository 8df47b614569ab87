PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint notebooks benchmarks

demo: $(VENV)/.with-core
	$(BIN)/geoplan demo

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Run on copies, so that what the notebooks write stays out of the checkout.
notebooks: $(VENV)/.with-dev
	rm -rf build/notebooks && mkdir -p build && cp -r notebooks build/
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute --timeout 600 build/notebooks/*.ipynb

benchmarks: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@
