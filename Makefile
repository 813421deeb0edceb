PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4
PANDAS_TESTS := tests/io tests/encoding tests/estimators tests/released/test_stored.py

.PHONY: demo test test-pandas lint docs gpu
.PRECIOUS: .venv/pandas-%/installed

demo: .venv/installed
	$(BIN)/gpuvarsel demo

test: .venv/installed-dev
	$(PYTEST)

# Which major version of pandas .venv gets depends on Python's. This tests on the other one.
test-pandas: .venv/installed-dev
	$(MAKE) test-pandas-$$($(BIN)/python -c 'import pandas; print(3 if pandas.__version__.startswith("2.") else 2)')

# Text in pandas 3 is of a type that anndata writes only when asked to.
test-pandas-%: export ANNDATA_ALLOW_WRITE_NULLABLE_STRINGS = 1
test-pandas-%: export PYTHONPATH = $(CURDIR)/.venv/pandas-$*
test-pandas-%: .venv/installed-dev .venv/pandas-%/installed
	$(BIN)/python -c 'import pandas; assert pandas.__version__.startswith("$*."), pandas.__version__'
	$(PYTEST) $(PANDAS_TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual, with its studies run. A warning or a broken link fails. Sphinx writes pages beside
# its sources, so it gets a copy of them.
docs: .venv/installed-dev
	rm -rf build/docs site
	mkdir -p build
	cp -R docs build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs/.trees build/docs site
	@echo "Open site/index.html"

# The CUDA tests and timings, with the Python that is already there. It installs nothing.
gpu:
	$(PYTHON) -m experiments.speed.gpu_report

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed

# Without dependencies, so that numpy stays that of .venv. pandas 2 needs pytz and tzdata.
.venv/pandas-%/installed: pyproject.toml | $(BIN)/python
	rm -rf $(@D)
	$(BIN)/python -m pip install --quiet --no-deps --target $(@D) 'pandas==$*.*' pytz tzdata
	touch $@
