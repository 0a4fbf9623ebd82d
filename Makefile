PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

.PHONY: demo test test-quick test-slurm test-newest lint wheel

demo: $(VENV)/.installed
	$(BIN)/staffjax remove examples/page.jpg --out=out/demo --write=symbols,clean,overlay,staves
	@echo "Compare examples/page.jpg with out/demo/page.clean.png."

test: $(VENV)/.installed-dev
	$(PYTEST)

test-quick: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-slurm: $(VENV)/.installed-dev
	tests/slurm/cluster.sh $(BIN)/python -m pytest tests/slurm

test-newest:
	tests/newest.sh

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.installed-dev
	$(BIN)/python -m build --wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@# It caps Pillow below our version, and needs none of it to validate.
	$(INSTALL) --no-deps iiif-prezi3==3.1.1
	touch $@ $(VENV)/.installed
