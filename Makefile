PYTHON ?= python3
BIN := .venv/bin
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-lowest lint docs figures install

demo: install
	$(BIN)/python examples/chain.py

test: install
	$(BIN)/python $(PYTEST)

# Each "name>=version" of setup.cfg becomes "name==version", but for the package EXCEPT.
# mat-io asks for a later NumPy and SciPy than the rest does, so it comes without its own demands.
# No test needs ziglang, which is large.
# A later pyparsing warns of what the lowest matplotlib calls.
EXCEPT ?= none
LOWEST := .venv-lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE 's/^ +([a-z0-9-]+(\[.*\])?)>=([0-9.]+).*/\1==\3/p' setup.cfg \
		| grep -v -e '^$(EXCEPT)==' -e '^ziglang==' > $(LOWEST)/all.txt
	grep '^$(EXCEPT)==' constraints.txt >> $(LOWEST)/all.txt || true
	grep -v '^mat-io' $(LOWEST)/all.txt > $(LOWEST)/most.txt
	$(LOWEST)/bin/pip install -r $(LOWEST)/most.txt hypothesis miss_hit openpyxl pytest pytest-xdist \
		'pyparsing<3.3'
	$(LOWEST)/bin/pip install --no-deps -r $(LOWEST)/all.txt --editable .
	$(LOWEST)/bin/python $(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs-installed
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env docs build/docs

figures: install
	MPLBACKEND=Agg $(BIN)/python docs/figures.py

install: .venv/installed

.venv/installed: setup.cfg constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable ".[test,lint]"
	touch $@

.venv/docs-installed: .venv/installed
	$(BIN)/python -m pip install --constraint constraints.txt --editable ".[docs]"
	touch $@
