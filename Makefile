PYTHON ?= python3
BIN := .venv/bin
# uv installs several times faster; pip stands in wherever uv cannot.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --editable '$(1)' \
	|| $(BIN)/python -m pip install --quiet --editable '$(1)'

.PHONY: demo test lint benchmark

demo: .venv/has-mlstats
	$(BIN)/mlstats demo

# The demo's test compiles the kernels first, so that the parallel workers find them cached.
test: .venv/has-dev
	$(BIN)/python -m pytest -q tests/test_demo.py
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile --ignore tests/test_demo.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/has-benchmarks
	$(BIN)/python -m benchmarks $(ONLY)

.venv/created:
	$(PYTHON) -m venv .venv
	-$(BIN)/python -m pip install --quiet uv
	touch $@

.venv/has-mlstats: pyproject.toml .venv/created
	$(call install,.)
	touch $@

.venv/has-%: pyproject.toml .venv/created
	$(call install,.[$*])
	touch $@
