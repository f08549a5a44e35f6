PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test hosts lint types benchmarks

demo: $(VENV)/.product
	$(BIN)/commonwatt generate --example neighbourhood -o results/neighbourhood
	$(BIN)/commonwatt compare results/neighbourhood/community.yaml -o results/demo

test: $(VENV)/.tools
	$(BIN)/pytest --numprocesses auto --dist loadfile

hosts: $(VENV)/.tools
	COMMONWATT_HOSTS=1 unshare -n $(BIN)/pytest tests/cluster/test_hosts.py

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/.tools
	$(BIN)/python .ci/typecheck.py

benchmarks: $(VENV)/.tools
	$(BIN)/python benchmarks/run.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.product

.PHONY: docs
docs: $(VENV)/.docs
	$(BIN)/python docs/tooling/notebook.py
	$(BIN)/python docs/tooling/build_site.py

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.product
