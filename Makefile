PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint test-cmdstan test-slow reports docs benchmarks

demo: $(VENV)/.with-base
	$(BIN)/spatialzoo demo --out demo --overwrite

# Some tests start Python afresh, which is slow unless its bytecode is kept.
# Two test processes fill two cores, so further threads for linear algebra only compete.
test: lint
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

lint: $(VENV)/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# It installs CmdStan if there is none. That and the compiled programs stay in the user's cache.
test-cmdstan: $(VENV)/.with-test
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.cmdstan

test-slow: $(VENV)/.with-slow
	$(BIN)/pytest -m slow
	EVERY_FORMULA=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup tests/laws

reports: $(VENV)/.with-base
	$(BIN)/python reports/build.py

docs: $(VENV)/.with-docs
	$(BIN)/mkdocs build --strict

# make benchmarks DATA=folder [ONLY="window georgia"]
benchmarks: $(VENV)/.with-benchmarks
	$(BIN)/python -m benchmarks $(DATA) $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--editable ".$(if $(filter base,$*),,[$*])"
	touch $@
