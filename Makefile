# Every target makes its own virtual environment; only Python and a C compiler are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
export PYTHONPATH := $(CURDIR)/src
# Modules are compiled when first imported, not when installed: most of them never are.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint build api bench calibrate stress clean
.PHONY: check-install sanitize check-clang check-aarch64 check-fma
.PRECIOUS: $(VENV)/.group-%

demo: build
	$(BIN)/python examples/demo.py

test: build $(VENV)/.group-test
	$(BIN)/python -m pytest -q -n auto --dist loadgroup $(TESTS)

lint: $(VENV)/.group-build $(VENV)/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(shell find src -name '*.pyx' -o -name '*.pxd')
	$(BIN)/mypy

build: $(VENV)/.group-build
	$(BIN)/python setup.py -q build_ext --inplace

api: build
	$(BIN)/python docs/make_api.py

bench: build $(VENV)/.group-bench
	$(BIN)/python -m pip install -q --no-deps otbenchmark  # it pins an old NumPy
	$(BIN)/python benchmarks/record.py speed $(ONLY)

calibrate: build $(VENV)/.group-bench
	$(BIN)/python benchmarks/record.py coverage $(ONLY)

stress: build $(VENV)/.group-test
	$(BIN)/python benchmarks/stress_suite.py publish $(ONLY)

check-install:
	$(PYTHON) tests/check_install.py $(ONLY)

sanitize: $(VENV)/.group-build $(VENV)/.group-test
	$(BIN)/python tests/check_builds.py sanitize $(TESTS)

check-clang check-aarch64: check-%: build $(VENV)/.group-test
	$(BIN)/python tests/check_builds.py $* $(TESTS)

check-fma: $(VENV)/.group-build
	$(BIN)/python tests/check_builds.py fma

clean:
	rm -rf build dist src/*.egg-info
	find src -name '*.so' -delete -o -name '*.c' -not -path '*/simd/*' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q "pip>=25.1"

$(VENV)/.group-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile --group $*
	touch $@
