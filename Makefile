PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RANKS ?= 2
JOBS ?= 2
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo docs test test-manual test-studies test-cpus test-system test-slurm lint bench clean

demo: $(VENV)/.installed
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/demcmc run jobs/bond.toml --overwrite --set output.path=../runs/demo.nc
	$(BIN)/demcmc report runs/demo.nc --out runs/demo.html

# The site works offline: open build/docs/index.html. Any warning, such as that of a broken link, fails the build.
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs

test: $(VENV)/.installed
	$(BIN)/python -m pytest -q -n $(JOBS) --dist loadfile

test-manual: $(VENV)/.installed
	$(BIN)/python -m pytest -q -m study tests/test_manual.py

test-studies: $(VENV)/.installed
	$(BIN)/python -m pytest -q -m study

test-cpus: $(VENV)/.installed
	$(BIN)/python -m pytest -q -n $(JOBS) -m study tests/demcmc/trace/test_portability.py

test-system: $(VENV)/.installed
	$(BIN)/python -m pytest -q -m system

test-slurm: $(VENV)/.installed
	slurm/test-cluster $(BIN)/python -m pytest -q -m slurm

# DATA is a folder of real data, as docs/evidence/performance.md describes it. The peers get an environment of their own.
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

$(VENV)/.docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

clean:
	rm -rf $(VENV) .venv-bench build dist *.egg-info
