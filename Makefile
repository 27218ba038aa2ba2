# Every target does its own set-up. It needs Python 3.11 or later, and make.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
OLDEST := build/oldest
PYTEST := pytest --ignore tests/runners --numprocesses 2 --dist worksteal --quiet

.PHONY: help demo test test-slow test-oldest test-runners lint format bench coverage clean

help:
	@echo "make demo          count simulated genomes, and check the intervals"
	@echo "make test          the quick tests; needs no Java"
	@echo "make test-slow     those on real data and servers, or with many seeds"
	@echo "make test-oldest   both of those, with the oldest versions that pyproject.toml allows"
	@echo "make test-runners  Flink, Spark and YARN; needs Java 17, Maven and micromamba (FULL=1: every case)"
	@echo "make lint          ruff, the layers, and strict mypy"
	@echo "make bench         size, speed and memory beside KMC, deacon, DuckDB and others"
	@echo "make coverage      the statistical sweeps"

# pip would search for hours for a botocore that both moto and s3fs accept; uv finds it at once.
$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'uv>=0.9,<1'
	$(BIN)/uv pip install --quiet --python .venv --compile-bytecode --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/sketchbound demo

test: $(READY)
	$(BIN)/$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(BIN)/$(PYTEST) -m slow

$(OLDEST)/ready: pyproject.toml | $(READY)
	$(BIN)/python -m venv --clear --without-pip $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct --editable '.[dev]'
	touch $@

# Another numba needs a cache of its own.
test-oldest: $(OLDEST)/ready
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/numba $(OLDEST)/bin/$(PYTEST)

test-runners: $(READY)
	$(BIN)/python scripts/cluster.py install
	$(BIN)/pytest tests/runners --verbose

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	scripts/check_source.sh

format: $(READY)
	$(BIN)/ruff check --fix --select I .
	$(BIN)/ruff format .

bench: $(READY)
	benchmarks/peers.sh
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/json_parsers.py
	$(BIN)/python benchmarks/filtering.py
	$(BIN)/python benchmarks/matches.py
	benchmarks/decon.sh
	$(BIN)/python benchmarks/decontamination.py
	$(BIN)/python benchmarks/depletion.py
	$(BIN)/python benchmarks/comparing.py
	$(BIN)/python benchmarks/stores.py
	$(BIN)/python benchmarks/scale.py

coverage: $(READY)
	$(BIN)/python benchmarks/lengths.py
	$(BIN)/python benchmarks/guarantees.py
	$(BIN)/python benchmarks/hidden.py
	$(BIN)/python benchmarks/merged.py
	$(BIN)/python benchmarks/jobs.py
	$(BIN)/python benchmarks/layout.py
	$(BIN)/python benchmarks/advice.py

clean:
	rm -rf .venv build
