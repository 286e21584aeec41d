# Needs only Python 3.11 or later. Choose another interpreter with, say, `make example PYTHON=python3.13`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test lint benchmarks results

example: .venv/installed
	mkdir -p out
	$(BIN)/jaxchatter run sweeps/studies/five_axis.toml -o out/five_axis.nc --force
	$(BIN)/jaxchatter plot out/five_axis.nc -o out/five_axis.png --force

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/installed
	$(BIN)/pip install --quiet --editable ".[bench]"
	for name in turning milling end_mill fit startup out_of_core; do $(BIN)/python sweeps/benchmarks/$$name.py || exit; done

results: .venv/installed
	$(BIN)/python sweeps/reproduce

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("jaxchatter needs Python 3.11 or later." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev,cluster]"
	touch $@ .venv/installed
