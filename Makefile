# Every target makes the virtual environment first, if it is not there.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
SIM := $(BIN)/python -m ddps_sim
CASES ?= 10000
SEED ?= 1

# Compiling every installed file takes most of an install, so Python compiles those that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-lowest lint soak mutants transcripts bench audit docs figures survival

demo: .venv/base
	@$(SIM) scenarios/lossy.toml

test: .venv/test
	$(BIN)/python -m pytest -q -n auto

test-all: .venv/dev  # adds the slow tests, the page in Chromium, and the built package
	$(BIN)/python -m pytest -q -n auto -m ""

test-lowest: .venv/lowest/installed  # the lowest version of each library that pyproject.toml allows
	.venv/lowest/$(notdir $(BIN))/python -m pytest -q -n auto -m "not browser and not package" --deselect tests/test_docs.py

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

soak: .venv/test  # CASES new random scenarios. One that fails is saved in reports/failing/
	SOAK=$(CASES) $(BIN)/python -m pytest -q -n auto -m "" --tb=short tests/network/test_soak.py tests/solver/test_two_paths.py tests/solver/test_properties.py

mutants: .venv/mutants  # SEED= draws other mutations
	$(BIN)/python benchmarks/mutants.py --seed $(SEED)

transcripts: .venv/test  # after a change to what the commands print or save
	RECORD=1 $(BIN)/python -m pytest -q -k on_record

bench: .venv/bench
	$(BIN)/python benchmarks/bench.py

audit: .venv/base  # SEED= draws other runs
	$(BIN)/python benchmarks/audit.py --seed $(SEED)

docs: .venv/base
	$(BIN)/python docs/make_reference.py

figures: .venv/dev
	$(BIN)/python docs/make_figures.py

survival: .venv/base
	$(BIN)/python docs/make_survival.py

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/lowest/installed: pyproject.toml | .venv/pyvenv.cfg
	$(PYTHON) -m venv $(@D)
	grep -o '"[a-z][][a-z-]*>=[0-9.]*' pyproject.toml | sed 's/"//g; s/\[.*\]//; s/>=/==/' > $(@D)/lowest.txt
	$(@D)/$(notdir $(BIN))/python -m pip install --quiet --no-compile -c $(@D)/lowest.txt -e ".[test]"
	@touch $@

# Each of these files records that an extra of the same name is installed.
.venv/base .venv/test .venv/dev .venv/bench .venv/mutants: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --no-compile -e ".$(if $(filter base,$(@F)),,[$(@F)])"
	@touch $@ .venv/base $(if $(filter dev,$(@F)),.venv/test)
