PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint requirements.lock --editable
export PATH := $(BIN):$(PATH)
export MLFLOW_DISABLE_TELEMETRY := true
# uv installs no bytecode, so without a cache every new process would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: sweep test lint check-export pytest notebooks lab ui export bench papers tutorials lock providers oldest installs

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
	pytest -q -n 2 --dist worksteal $(ARGS)

# These packages cannot share one Qiskit, so each set is installed beside shadowlab in an environment of its own.
ENVS := $(abspath $(VENV))/envs
TEST_TOOLS := 'pytest>=8.3' 'hypothesis>=6.110'
$(ENVS)/ions/.ready: PACKAGES := qiskit-aqt-provider qiskit-ionq qiskit-braket-provider
$(ENVS)/iqm/.ready: PACKAGES := 'iqm-client[qiskit]'
$(ENVS)/pennylane/.ready: PACKAGES := pennylane-qiskit
$(ENVS)/oldest/.ready: PACKAGES := --resolution lowest-direct --requirements pyproject.toml 'qiskit-algorithms>=0.4'
in_env = OMP_NUM_THREADS=1 NUMBA_CACHE_DIR=$(ENVS)/$(1)/numba $(ENVS)/$(1)/bin/python -m pytest -q $(ARGS)

providers: $(ENVS)/ions/.ready $(ENVS)/iqm/.ready $(ENVS)/pennylane/.ready
	$(call in_env,ions) tests/providers/test_aqt.py tests/providers/test_ionq.py tests/providers/test_braket.py
	$(call in_env,iqm) tests/providers/test_iqm.py
	$(call in_env,pennylane) tests/providers/test_pennylane_qiskit.py

oldest: $(ENVS)/oldest/.ready
	$(call in_env,oldest) tests/backends/devices tests/backends/jobs tests/protocols/test_primitive.py \
		tests/protocols/test_same_answers.py tests/lab/sweeps/test_stores.py -k 'not (every_method or lithium or scatter)'

# uv would otherwise fall back on a source release of ibm-platform-services that no longer builds.
$(ENVS)/%/.ready: settings.ini | $(BIN)/uv
	uv venv --quiet --clear --python $(BIN)/python $(@D)
	uv pip install --quiet --python $(@D) --only-binary ibm-platform-services --editable . $(PACKAGES) $(TEST_TOOLS)
	touch $@

installs: | $(BIN)/uv
	PYTHON=$(BIN)/python .ci/check_installs

export: $(VENV)/.full
	ruff check --quiet --select I --fix nbs
	ruff format --quiet nbs
	nbdev-clean
	nbdev-export

# These run notebooks at full size and keep their outputs. ONLY=name picks one. `bench` then fails on a missed target.
ONLY ?= *
bench: FOLDER := benchmarks
bench papers tutorials: $(VENV)/.full
	SHADOWLAB_FULL=1 jupyter execute --inplace nbs/$(or $(FOLDER),$@)/$(ONLY).ipynb
	nbdev-clean
	$(if $(FOLDER),python nbs/benchmarks/timing.py nbs/benchmarks/$(ONLY).ipynb)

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
	$(INSTALL) '.[all,dev]'
	touch $(VENV)/.plain $@
