PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RANKS ?= 2
JOBS ?= 2
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-studies test-system test-slurm lint bench clean

demo: $(VENV)/.installed
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/demcmc run jobs/bond.toml --overwrite --set output.path=../runs/demo.nc
	$(BIN)/demcmc report runs/demo.nc --out runs/demo.html

test: $(VENV)/.installed
	$(BIN)/python -m pytest -q -n $(JOBS) --dist loadfile

test-studies: $(VENV)/.installed
	$(BIN)/python -m pytest -q -m study

test-system: $(VENV)/.installed
	$(BIN)/python -m pytest -q -m system

test-slurm: $(VENV)/.installed
	slurm/test-cluster $(BIN)/python -m pytest -q -m slurm

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[mpich,test,lint]"
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
