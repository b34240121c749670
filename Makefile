# Each target does its own set-up: it finds Python 3.12 or later, makes .venv and installs.
# Real data: make results HMD=path/to/hmd (or set BAYESMORT_HMD).

VENV ?= .venv
BIN := $(VENV)/bin
HMD ?= $(BAYESMORT_HMD)
REGIONS ?= $(HMD)/../regions
SOURCES := $(shell find app data models inference valuation reports -type f -not -name '*.pyc' | sort)

.PHONY: demo test test-newest lint docs examples fuzz notebooks results calibration priors backtest pandemic fans books valuation areas check-samplers check-peaks benchmark benchmark-reading benchmark-valuation benchmark-records year-end need-hmd FORCE

demo: $(VENV)/core.installed
	$(BIN)/bayesmort report --out demo --no-backtest

test: $(VENV)/test.installed
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# Past the bounds in pyproject.toml, in an environment of its own: it shows when they can be raised.
test-newest:
	$(MAKE) VENV=build/newest build/newest/test.installed
	build/newest/bin/pip install --quiet --upgrade --upgrade-strategy eager arviz numba pymc pytensor
	$(MAKE) VENV=build/newest test

lint: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(VENV) && bin/mypy --config-file "$(CURDIR)/pyproject.toml"

docs: $(VENV)/docs.installed
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs . site
	@echo "Open site/docs/index.html"

examples: need-hmd $(VENV)/test.installed
	BAYESMORT_HMD="$(abspath $(HMD))" BAYESMORT_FULL_EXAMPLES=1 $(BIN)/pytest tests/docs -k page_shows

fuzz: $(VENV)/test.installed
	$(BIN)/python tests/data/fuzz.py

notebooks: $(VENV)/notebooks.installed
	BAYESMORT_HMD="$(abspath $(HMD))" $(BIN)/python notebooks/run.py

results: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/main.py "$(HMD)" results

calibration: $(VENV)/core.installed
	$(BIN)/python results/build/calibration.py results

backtest: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/backtest.py "$(HMD)" results

priors: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/learning.py "$(HMD)"

pandemic: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/pandemic.py "$(HMD)" results

fans: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/fans.py "$(HMD)" results

books: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/books.py "$(HMD)" results

valuation: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/capital.py "$(HMD)"

check-samplers: $(VENV)/core.installed
	$(BIN)/python tests/benchmarks/two_samplers.py

check-peaks: need-hmd $(VENV)/core.installed
	$(BIN)/python tests/benchmarks/peaks.py "$(HMD)"

benchmark-valuation: need-hmd $(VENV)/core.installed
	$(BIN)/python tests/benchmarks/valuing.py "$(HMD)"

year-end: need-hmd $(VENV)/core.installed
	$(BIN)/python results/build/year_end.py "$(HMD)"

benchmark-records: need-hmd $(VENV)/core.installed
	$(BIN)/python tests/benchmarks/records.py "$(HMD)"

areas: need-hmd $(VENV)/core.installed
	$(BIN)/python tests/benchmarks/areas.py "$(HMD)" "$(REGIONS)" $(OPTIONS)

benchmark-reading: $(VENV)/core.installed
	$(BIN)/python tests/benchmarks/reading.py

benchmark: need-hmd $(VENV)/benchmark.installed
	$(BIN)/python tests/benchmarks/run.py "$(HMD)" $(OPTIONS)

need-hmd:
	@test -d "$(HMD)" || { echo "Name a folder of HMD files: make $(MAKECMDGOALS) HMD=..."; exit 2; }

$(BIN)/python:
	sh .ci/make-venv "$(VENV)"

# A strict editable install links file by file, so it is redone when the list of files changes.
$(VENV)/sources: FORCE | $(BIN)/python
	@echo $(SOURCES) | cmp -s - $@ || echo $(SOURCES) > $@

$(VENV)/%.installed: pyproject.toml constraints.txt $(VENV)/sources
	$(BIN)/python -m pip install --quiet --constraint constraints.txt \
		--config-settings editable_mode=strict --editable ".$(if $(filter core,$*),,[$*])"
	@touch $(VENV)/core.installed $@
