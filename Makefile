PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-lowest lint notebooks benchmarks

demo: $(VENV)/.with-core
	$(BIN)/geoplan demo

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m slow

# The quick tests at the lowest versions that pyproject.toml allows. Old libraries call what newer ones that
# they depend on have deprecated, which is no fault of geoplan's, and an old Matplotlib warns of each emoji
# that its font lacks. Numba keeps one version's cache in a folder.
LOWEST := build/lowest
test-lowest: $(VENV)/.with-dev
	rm -rf $(LOWEST) && $(PYTHON) -m venv --without-pip $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/python -m pytest -n 2 --dist loadfile \
		-m "not slow" -W ignore::DeprecationWarning -W ignore::PendingDeprecationWarning -W ignore:Glyph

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
