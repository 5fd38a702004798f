PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test docs bench setup

## Fit the digits, serve them, and watch rows arrive on the dashboard. Ctrl-C stops it.
demo: setup
	$(BIN)/eigenmap demo $(ARGS)

## Lint all code, check the source's types and imports, and run the tests.
test: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

## Build the manual as a site, in build/docs. Any warning fails the build.
docs: .venv/has-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

## Compare eigenmap with other libraries. `make bench ARGS=--quick` uses small tables.
bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

## Create .venv, with the tested version of every package.
setup: .venv/has-all

.venv/has-all: pyproject.toml constraints.txt
	@test -x $(BIN)/pip || { $(PYTHON) scripts/check_platform.py && $(PYTHON) -m venv .venv; }
	@echo "Installing into .venv; the first time takes a few minutes."
	$(INSTALL) --editable ".[all]"
	touch $@

.venv/has-%: .venv/has-all
	$(INSTALL) --editable ".[all,$*]"
	touch $@
