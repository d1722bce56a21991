# Each target installs what it needs into its own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

# The tests run one process a core, and their matrices are too small to gain from threads.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo docs test lint tools test-install test-lowest clean

# Plan a bundled scenario and draw it.
demo: $(VENV)/.core
	mkdir -p out
	$(BIN)/planner example field > out/field.yaml
	$(BIN)/planner plan out/field.yaml --out out/field.json --plot out/field.png

# The manual, as a site in out/site. A broken link or docstring fails it. It plans nothing.
# Its search needs a server: .venv/bin/mkdocs serve
docs: $(VENV)/.docs
	$(BIN)/mkdocs build

# ARGS goes to pytest: make test ARGS="-k verifier", or ARGS=--cov for coverage
test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# All that the targets above install, so that they can then run side by side.
tools: $(VENV)/.lint $(VENV)/.docs $(VENV)/.test

# Install the last commit as a user would, and run the README's example.
test-install:
	$(PYTHON) .ci/check_install.py

# The tests, on the oldest releases that pyproject.toml allows. They need Python 3.11.
test-lowest:
	mkdir -p .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	$(MAKE) test VENV=.venv-lowest PIP_FLAGS="--constraint .venv-lowest/constraints.txt"

clean:
	rm -rf .venv .venv-lowest build dist out *.egg-info

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) $(PIP_FLAGS) --editable .
	touch $@

# OMPL has no wheel for some platforms. Its tests are skipped there, but never in CI.
# The SST peer needs an older OMPL beside the current one (docs/comparing.md).
$(VENV)/.test: $(VENV)/.core
	$(PIP) $(PIP_FLAGS) --editable ".[test,arms,dask,compare]" \
		|| { test -z "$$CI" && $(PIP) $(PIP_FLAGS) --editable ".[test,arms,dask]"; }
	$(PIP) --no-deps --upgrade --target $(VENV)/ompl-sst ompl==1.7.0 || test -z "$$CI"
	touch $@

$(VENV)/.docs: $(VENV)/.core
	$(PIP) --editable ".[docs]"
	touch $@

$(VENV)/.lint: $(VENV)/.core
	$(PIP) --editable ".[lint]"
	touch $@
