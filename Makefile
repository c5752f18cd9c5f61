# Each target installs what it needs: a virtual environment in .venv, and Debian's PostgreSQL.
PYTHON ?= python3
BIN := .venv/bin
export PYTHON

.PHONY: demo test deploy-test oldest-test lint bench soak constraints postgres

demo: .venv/run postgres
	$(BIN)/collector demo $(ARGS)

# The tests start hundreds of commands, and each would compile the source where bytecode is not kept.
test: .venv/dev postgres
	$(BIN)/python -m compileall -q collector
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# As root. It boots the unit under systemd and runs the image, on Debian systems kept in build/.
deploy-test: .venv/dev
	@scripts/require debootstrap buildah systemd-container
	scripts/debian-systems build/deploy
	$(BIN)/pytest --timeout 900 tests/system/deploy/real/run_*.py $(ARGS)

# The demo, with each dependency at the lowest version that pyproject.toml allows.
oldest-test: .venv/dev postgres
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable .
	build/oldest/bin/collector demo --duration 30s > build/oldest/demo.txt
	grep ^Live build/oldest/demo.txt

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench postgres
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/dev
	$(BIN)/python -m tests.system.simulation.soak $(ARGS)

# Pin the newest versions that pyproject.toml allows. soupsieve, which only type stubs need, is left
# free, as its newest release refuses Debian 12's Python.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet '.[dev,bench]'
	build/pins/bin/pip list --format freeze --exclude collector --exclude pip --exclude soupsieve > constraints.txt

postgres:
	@scripts/require postgresql

$(BIN)/python:
	@scripts/require python3-venv
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "collector needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

EXTRAS_dev := [dev]
EXTRAS_bench := [dev,bench]
.venv/run .venv/dev .venv/bench: .venv/%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(EXTRAS_$*)'
	@touch $@
