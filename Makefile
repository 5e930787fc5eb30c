PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint requirements.lock --editable
export PATH := $(BIN):$(PATH)
export MLFLOW_DISABLE_TELEMETRY := true
# uv installs no bytecode, so without a cache every new process would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: sweep test lint check-export pytest notebooks lab ui export bench papers tutorials lock

sweep: $(VENV)/.plain
	shadowlab sweep sweeps/first-look.toml

ui: $(VENV)/.plain
	shadowlab ui

lab: $(VENV)/.full
	jupyter lab --ServerApp.root_dir=. nbs/index.ipynb

test: lint check-export notebooks pytest

lint: $(VENV)/.full
	ruff check .
	ruff format --check .
	mypy
	lint-imports

check-export: $(VENV)/.full
	python .ci/check_export.py

# Two workers, each with one BLAS thread.
notebooks pytest: export OMP_NUM_THREADS := 1
notebooks pytest: export OPENBLAS_NUM_THREADS := 1
notebooks pytest: export MPLBACKEND := Agg

notebooks: $(VENV)/.full
	nbdev-test nbs --n-workers 2 --skip-folder-re '^([_.]|benchmarks)'

pytest: $(VENV)/.full
	pytest -q -n 2 $(ARGS)

export: $(VENV)/.full
	ruff check --quiet --select I --fix nbs
	ruff format --quiet nbs
	nbdev-clean
	nbdev-export

# These run notebooks at full size and keep their outputs. ONLY=name picks one.
ONLY ?= *
bench: FOLDER := benchmarks
bench papers tutorials: $(VENV)/.full
	SHADOWLAB_FULL=1 jupyter execute --inplace nbs/$(or $(FOLDER),$@)/$(ONLY).ipynb
	nbdev-clean

lock: $(BIN)/uv
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'uv>=0.8'

$(VENV)/.plain: settings.ini requirements.lock | $(BIN)/uv
	$(INSTALL) .
	touch $@

$(VENV)/.full: settings.ini requirements.lock | $(BIN)/uv
	$(INSTALL) '.[lab,chemistry,distributed,dev]'
	touch $(VENV)/.plain $@
