PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install -c constraints.txt
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-lowest lint docs figures wheels install

demo: .venv/demo-installed
	$(BIN)/python examples/chain.py

test: .venv/test-installed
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

docs: .venv/test-installed .venv/docs-installed
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env docs build/docs

figures: .venv/test-installed
	MPLBACKEND=Agg $(BIN)/python docs/figures.py

wheels: .venv/wheels-installed
	$(BIN)/python tests/wheels.py

install: .venv/test-installed .venv/lint-installed

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# The README gives these steps for Windows, too.
.venv/demo-installed: setup.cfg constraints.txt examples/requirements.txt | $(BIN)/pip
	$(INSTALL) -r examples/requirements.txt
	$(INSTALL) --no-deps -e .
	touch $@

.venv/wheels-installed: | $(BIN)/pip
	$(INSTALL) uv
	touch $@

# An extra of setup.cfg.
.venv/%-installed: setup.cfg constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[$*]"
	touch $@
