PYTHON ?= python3
VENV ?= .venv
PACKAGE = .
BIN = $(abspath $(VENV))/bin
SOURCES = $(shell find src -type f -not -name '*.pyc') meson.build meson.options pyproject.toml

.PHONY: demo test test-quick lint docs sanitize arm windows conda pythons bench

demo: $(VENV)/installed-demo
	$(BIN)/hadamard demo

test: $(VENV)/installed-test
	$(BIN)/python -m pytest $(TEST)

test-quick: $(VENV)/installed-test
	$(BIN)/python -m pytest -m 'not slow' $(TEST)

lint: $(VENV)/installed-test $(VENV)/installed-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(shell find src examples -name '*.pyx' -o -name '*.pxd')
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports --no-cache

docs: $(VENV)/installed-docs
	$(BIN)/sphinx-build --fail-on-warning --keep-going --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

sanitize windows conda pythons:
	PYTHON=$(PYTHON) bash .ci/$@

arm: $(VENV)/installed-test
	PYTHON=$(BIN)/python bash .ci/arm

bench: | $(VENV)/bin/python
	$(BIN)/python -m pip install --quiet asv virtualenv
	cd asv_benchmarks && $(BIN)/asv machine --yes && $(BIN)/asv run 'HEAD^!' $(ASV)

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-tools: | $(VENV)/bin/python
	$(BIN)/python -m pip install --quiet --no-compile cython-lint import-linter mypy ruff
	touch $@

# The package with the extra that the stamp names.
$(VENV)/installed-%: $(SOURCES) | $(VENV)/bin/python
	$(BIN)/python -m pip install --quiet --no-compile '$(PACKAGE)[$*]'
	touch $@
