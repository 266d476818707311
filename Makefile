# Every target makes its own virtual environment; only Python and a C compiler are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
export PYTHONPATH := $(CURDIR)/src

.PHONY: demo test lint build api bench calibrate check-install clean
.PRECIOUS: $(VENV)/.group-%

demo: build
	$(BIN)/python examples/demo.py

test: build $(VENV)/.group-test
	$(BIN)/python -m pytest -q -n auto --dist loadgroup $(TESTS)

lint: $(VENV)/.group-build $(VENV)/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src/stocsim/_core/*.pyx src/stocsim/_core/*.pxd src/stocsim/*.pxd
	$(BIN)/mypy

build: $(VENV)/.group-build
	$(BIN)/python setup.py -q build_ext --inplace

api: build
	$(BIN)/python docs/make_api.py

bench: build $(VENV)/.group-bench
	$(BIN)/python benchmarks/record.py speed $(ONLY)

calibrate: build $(VENV)/.group-bench
	$(BIN)/python benchmarks/record.py coverage $(ONLY)

check-install: $(VENV)/.group-build
	$(BIN)/python tests/check_install.py

clean:
	rm -rf build dist src/*.egg-info src/stocsim/_core/*.so src/stocsim/_core/*.c

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q "pip>=25.1"

$(VENV)/.group-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --group $*
	touch $@
