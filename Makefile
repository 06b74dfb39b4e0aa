PYTHON ?= python3
BIN := .venv/bin
BYTECODE ?= --compile-bytecode
# uv installs several times faster; pip stands in wherever uv cannot.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(BYTECODE) --editable '$(1)' \
	|| $(BIN)/python -m pip install --quiet --editable '$(1)'

.PHONY: demo docs test test-bounds test-wheel test-services test-lowest lint benchmark

demo: .venv/has-mlstats
	$(BIN)/mlstats demo

docs: .venv/has-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build
	@echo Open build/site/index.html

# Files are dealt out in the order of tests/conftest.py, slowest first.
test: .venv/has-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ONLY)

# The kernels' own tests again, with every index checked.
KERNEL_TESTS := tests/compiled tests/model/test_dense.py tests/model/test_hard_cases.py \
	tests/model/families/test_likelihood.py tests/model/crossed/test_dense.py \
	tests/resampling/test_model_schemes.py tests/resampling/test_cases.py \
	tests/survey/test_against_r.py tests/survey/test_components.py tests/survey/test_tables.py \
	tests/bayes/test_results.py tests/bayes/test_assumptions.py tests/bayes/test_steps.py tests/bayes/test_rotated.py
test-bounds: .venv/has-dev
	MLSTATS_CHECK_BOUNDS=1 $(BIN)/python -m pytest -q $(KERNEL_TESTS)

# The demo's test against a wheel, in a new environment outside the checkout that has only what the wheel asks for.
test-wheel: .venv/has-dev
	set -e; outside=$$(mktemp -d); trap 'rm -rf "$$outside"' EXIT; \
	$(BIN)/uv build --quiet --wheel --python $(BIN)/python --out-dir "$$outside"; \
	$(BIN)/uv venv --quiet --python $(BIN)/python "$$outside/env"; \
	$(BIN)/uv pip install --quiet --python "$$outside/env/bin/python" "$$outside"/*.whl; \
	WHEEL_ENVIRONMENT="$$outside/env" $(BIN)/python -m pytest -q tests/flows/test_demo.py

# Real SLURM and S3, and a hundred kills through Prefect. The tests start and stop each service, on loopback.
test-services: .venv/has-services
	@PATH="$$PATH:/usr/sbin" command -v slurmctld >/dev/null || { echo "Install slurm-wlm and munge."; exit 1; }
	$(BIN)/python -m pytest -q tests/services/test_*.py

# With the oldest release of each dependency that pyproject.toml allows. ONLY chooses the tests.
test-lowest: .venv/created
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest/bin/python --resolution lowest-direct --editable '.[dev]'
	MLSTATS_CACHE_DIR=$(CURDIR)/.venv/lowest/kernels .venv/lowest/bin/python -m pytest -q $(ONLY)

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
