PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PLUGINS = $(wildcard plugins/*/pyproject.toml)

LOWEST = $(VENV)/lowest
# These reach every module that calls a dependency other than NumPy and Numba.
LOWEST_TESTS = tests/cli tests/expressions tests/files tests/jobs tests/regression tests/results tests/support \
	tests/samples/test_periods.py tests/test_docs.py tests/test_right_by_default.py \
	tests/test_edge_cases.py::test_kinds_of_column \
	-k 'not (ctrl_c or installed_outside or second_process or named_pipe or standard_error or any_bytes or repeated or guide)'

.PHONY: demo test test-r validate lowest lint bench

demo: $(VENV)/.core
	$(BIN)/sppb quantile examples/schools.csv --column api00 -p 0.25 -p 0.5 -p 0.75 \
		--strata stype --population-size fpc
	$(BIN)/sppb quantile examples/schools.csv --column api00 -p 0.25 -p 0.5 -p 0.75 \
		--strata stype --population-size fpc --method bootstrap --seed 1

test: $(VENV)/.dev
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 $(ARGS)

# The long forms of the tests: full grids of simulations, and more examples of each property.
validate: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist=worksteal validation $(ARGS)
	$(BIN)/python -m pytest -q -n 2 --dist=worksteal -m hypothesis --hypothesis-profile=thorough tests $(ARGS)

# It needs R on the path, with the packages that r/DESCRIPTION names, and lintr.
test-r: $(VENV)/.core
	Rscript -e 'lints <- c(lintr::lint_package("r"), lintr::lint_dir("benchmarks"), lintr::lint_dir("validation")); print(lints); quit(status = length(lints) > 0)'
	mkdir -p build && cd build && rm -rf sppb_*.tar.gz && R CMD build ../r && \
		RETICULATE_PYTHON=$(abspath $(BIN))/python R CMD check --no-manual sppb_*.tar.gz
	grep -qx 'Status: OK' build/sppb.Rcheck/00check.log

lowest: $(LOWEST)/.installed
	PYTHONDONTWRITEBYTECODE= $(LOWEST)/bin/python -m pytest -q -n 2 $(LOWEST_TESTS) $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# SURVEYS may name the folder of real survey files.
bench: $(VENV)/.bench
	$(BIN)/python -m pytest -q benchmarks --dist=no --benchmark-columns=median,iqr,rounds $(ARGS)
	$(BIN)/python benchmarks/against_svy.py $(SURVEYS)
	$(BIN)/python benchmarks/growth.py
	$(if $(SURVEYS),$(BIN)/python benchmarks/published.py $(SURVEYS))

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.core $(PLUGINS)
	$(PIP) -e '.[$*]' $(addprefix -e ,$(dir $(PLUGINS)))
	@touch $@

# Each dependency is pinned to its declared lower bound. What those depend on is the newest that fits, as for a user.
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^all/p' $< | grep -oE '"[^" ]+>=[0-9.]+"' | tr -d '"' | sed 's/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile -r $(LOWEST)/pins.txt -e '.[test]' \
		$(addprefix -e ,$(dir $(PLUGINS)))
	@touch $@
