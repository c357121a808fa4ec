PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RANKS ?= 2
JOBS ?= 2
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-studies test-cpus test-system test-slurm lint bench clean

demo: $(VENV)/.installed
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/demcmc run jobs/bond.toml --overwrite --set output.path=../runs/demo.nc
	$(BIN)/demcmc report runs/demo.nc --out runs/demo.html

test: $(VENV)/.installed
	$(BIN)/python -m pytest -q -n $(JOBS) --dist loadfile

test-studies: $(VENV)/.installed
	$(BIN)/python -m pytest -q -m study

test-cpus: $(VENV)/.installed
	$(BIN)/python -m pytest -q -n $(JOBS) -m study tests/demcmc/trace/test_portability.py

test-system: $(VENV)/.installed
	$(BIN)/python -m pytest -q -m system

test-slurm: $(VENV)/.installed
	slurm/test-cluster $(BIN)/python -m pytest -q -m slurm

# DATA is a folder of real data, as docs/performance.md describes it. The peers get an environment of their own.
# PyStan has no wheels for some systems; the benchmark then goes without it.
bench:
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable ".[mpich,bench]"
	-.venv-bench/bin/python -m pip install --quiet pystan
	.venv-bench/bin/python benchmarks/run.py $(if $(DATA),--data "$(DATA)")

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[mpich,test,lint]"
	touch $@

clean:
	rm -rf $(VENV) .venv-bench build dist *.egg-info
