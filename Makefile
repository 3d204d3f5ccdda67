PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-slow test-all test-versions tutorials tutorial-files lint layers types installed-layout docs bench verify

run: $(VENV)/.installed
	$(BIN)/filterbench study=overview

# The tests start many Pythons, and without bytecode files each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --dist loadgroup -m 'not slow'

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --dist loadgroup -m slow

test-all: test test-slow

# Every command and cell of docs/tutorials/, the README's examples, and what the text says of their output.
tutorials: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --dist loadgroup tests/tutorials

# Writes the notebook from its page, and the pictures from real outputs. It needs Chromium.
tutorial-files: $(VENV)/.installed-dev
	PYTHONPATH=tests $(BIN)/python -m support.redraw_tutorials $(TUTORIALS)

# The oldest Python with the lowest versions that pyproject.toml allows, and the newest of both.
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.13
# import-linter needs a later rich than we do, so its tests are left out.
TESTS ?= --ignore tests/test_layers.py
VERSIONS := build/versions

test-versions: $(VERSIONS)/minimum/.installed $(VERSIONS)/newest/.installed
	status=0; for each in minimum newest; do \
	  NUMBA_CACHE_DIR=$(abspath $(VERSIONS))/$$each/kernels \
	  $(VERSIONS)/$$each/bin/pytest -q -n auto --dist loadgroup -m 'not slow' $(TESTS) || status=1; \
	done; exit $$status

$(VERSIONS)/minimum/.installed: pyproject.toml tests/support/floors.py
	$(OLDEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -I tests/support/floors.py pyproject.toml > $(@D)/floors.txt
	$(@D)/bin/pip install --quiet --no-compile --constraint $(@D)/floors.txt --editable '.[test]'
	@touch $@

$(VERSIONS)/newest/.installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile --editable '.[test]'
	@touch $@

lint: $(VENV)/.installed-dev layers types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

layers: $(VENV)/.installed-dev installed-layout
	cd build/layout && $(abspath $(BIN))/lint-imports --no-cache --no-logo ../../pyproject.toml

types: $(VENV)/.installed-dev installed-layout
	cd build/layout && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
	  --cache-dir ../../.mypy_cache --package filterbench

# models/ and filters/ install inside filterbench/, and the checkers have to find them there.
installed-layout:
	rm -rf build/layout
	mkdir -p build/layout
	cp -Rp filterbench build/layout/
	cp -Rp conf models filters build/layout/filterbench/

# The site is build/site/index.html. It is built afresh, since Sphinx warns only of pages that it reads.
docs: $(VENV)/.installed-dev
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/site

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ROWS)

verify: $(VENV)/.installed
	$(BIN)/python -m benchmarks.verify $(STUDIES)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("filterbench needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
