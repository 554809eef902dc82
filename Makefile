PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PLUGINS = $(wildcard plugins/*/pyproject.toml)

.PHONY: demo test lint bench

demo: $(VENV)/.core
	$(BIN)/sppb quantile examples/schools.csv --column api00 -p 0.25 -p 0.5 -p 0.75 \
		--strata stype --population-size fpc --seed 1

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m pytest -q benchmarks --benchmark-columns=median,iqr,rounds $(ARGS)

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.core $(PLUGINS)
	$(PIP) -e '.[$*]' $(addprefix -e ,$(dir $(PLUGINS)))
	@touch $@
