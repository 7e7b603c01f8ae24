# Every target sets up .venv first. It needs only make and Python 3.11 or later.
PYTHON ?= $(shell for name in python3 python3.11 python3.12 python3.13 python3.14 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin
PYTEST_ARGS ?= -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: test test-quick test-lowest demo lint docs site install

test: install
	$(BIN)/pytest $(PYTEST_ARGS)

# All but the slow tests, which tests/slow.txt lists.
test-quick: install
	$(BIN)/pytest -m "not slow" $(PYTEST_ARGS)

# Every test, with each dependency at the lowest version that pyproject.toml allows.
# pysso does not install pandas, so they run without it. Those that use it themselves are skipped, and then run with it.
test-lowest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-lowest/kernels
test-lowest: .venv-lowest/pandas
	.venv-lowest/bin/pytest $(PYTEST_ARGS) --list-needing-pandas=.venv-lowest/need-pandas.txt
	test ! -s .venv-lowest/need-pandas.txt || \
		PYTHONPATH=$(CURDIR)/.venv-lowest/pandas .venv-lowest/bin/pytest $(PYTEST_ARGS) @.venv-lowest/need-pandas.txt

demo: install
	$(BIN)/pysso demo demo

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/python tools/write_docs.py

# Any warning, such as a broken link, fails the build. It starts afresh, since an unchanged page would not warn again.
site: .venv/site-installed
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . site/html --doctree-dir site/doctrees
	@echo "Open site/html/index.html"

install: .venv/installed

.venv/site-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[site]'
	touch $@

# This moves pandas out of the environment, into a folder of its own.
.venv-lowest/pandas: .venv-lowest/installed
	rm -rf $@
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --target $@.new \
		"pandas==$$($(@D)/bin/python -c 'import pandas; print(pandas.__version__)')"
	$(@D)/bin/python -m pip uninstall --quiet --yes pandas
	mv $@.new $@

.venv-lowest/installed: PINS = $(shell $(PYTHON) tools/lowest_versions.py)

.venv/installed .venv-lowest/installed: pyproject.toml
	@test -n "$(PYTHON)" || { echo "pysso needs Python 3.11 or later: name one with make PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[test]' $(PINS)
	touch $@
