TARGET := $(or $(CARGO_TARGET_DIR),target)
RELEASE := $(abspath $(TARGET)/release/throng)
DEBUG := $(abspath $(TARGET)/debug/throng)
VENV := $(abspath $(TARGET)/venv)
PYTHON := $(VENV)/bin/python
MATURIN := $(abspath $(TARGET)/wheel-tools/bin/maturin)
WEED := $(abspath $(TARGET)/seaweedfs/bin/weed)
AZURITE := $(abspath $(TARGET)/azurite/node_modules/.bin/azurite-blob)
AIRFLOW := $(abspath $(TARGET)/airflow)
WORK := $(abspath $(TARGET)/bench-data)
CORPUS := $(abspath $(TARGET)/corpus/$(PARSER))

.PHONY: build wheel demo test test-system same lint bench experiments fuzz cluster

build:
	cargo build --release --locked

# The program and the Python module, as one file to `pip install`. It lands in the target folder's wheels/.
wheel: $(MATURIN)
	$(MATURIN) build --release --out $(TARGET)/wheels

# Simulates a small city, forecasts it, and draws the result. It uses the tests' build, which takes far less time to make
# than a release, and runs about ten times slower.
demo:
	cargo build --locked
	$(DEBUG) simulate --agents 2000 --days 14 --output demo/pings --overwrite
	$(DEBUG) run --config jobs/demo.toml --overwrite
	$(DEBUG) report demo/run

# Needs only Rust.
test:
	cargo test --locked

# Tests against other programs: a browser, servers for S3 and Azure, Airflow and other Parquet readers, and with
# processes being killed. Needs Python, Node.js, Java, Chromium, curl, OpenSSL and micromamba.
test-system: $(VENV)/installed $(WEED) $(AZURITE) $(AIRFLOW)/installed
	cargo build --locked
	THRONG=$(DEBUG) WEED=$(WEED) AZURITE=$(AZURITE) AIRFLOW_PYTHON=$(AIRFLOW)/bin/python $(PYTHON) -m pytest tests/python

# Checks that this tree's build does just what the binary OTHER does, over every kind of job. FLAGS go to the script.
same: $(VENV)/installed
	$(if $(OTHER),,$(error give the binary to compare with, as in: make same OTHER=path/to/throng))
	cargo build --locked
	$(PYTHON) tests/builds/compare.py $(OTHER) $(DEBUG) --work $(TARGET)/same $(FLAGS)

# Needs Python, Node.js and ShellCheck too.
lint: $(VENV)/installed
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	shellcheck .ci/run deploy/*.sh tests/fixtures/saved/make.sh
	npm --prefix tests/lint ci --no-audit --no-fund
	npm --prefix tests/lint run lint

bench: build $(VENV)/installed
	$(PYTHON) -m pip install --quiet -r benches/requirements.txt
	cargo bench --locked --bench kernels
	$(PYTHON) benches/compare.py --throng $(RELEASE) --work $(WORK)
	$(PYTHON) benches/scheduling.py --throng $(RELEASE)

experiments: build $(VENV)/installed
	$(PYTHON) benches/experiments.py --throng $(RELEASE) --work $(WORK)

# Needs cargo-fuzz. PARSER is times, numbers, delimited, json, geometry or state.
fuzz:
	mkdir -p $(CORPUS)
	PARSER=$(PARSER) cargo fuzz run --fuzz-dir tests/fuzz --sanitizer none --debug-assertions parsers $(CORPUS) -- -max_total_time=$(or $(DURATION),60)

cluster: build
	deploy/local-cluster.sh $(RELEASE)

$(VENV)/installed: tests/requirements.txt
	python3 -m venv $(VENV)
	$(PYTHON) -m pip install --quiet -r $<
	touch $@

# Apart from the tests' packages, which a wheel does not need.
$(MATURIN): tests/requirements.txt
	python3 -m venv $(abspath $(TARGET)/wheel-tools)
	$(@D)/pip install --quiet "$$(grep '^maturin==' $<)"
	touch $@

$(WEED):
	micromamba create --yes --quiet --prefix $(abspath $(TARGET)/seaweedfs) --channel conda-forge seaweedfs=4.18

$(AZURITE):
	npm install --prefix $(abspath $(TARGET)/azurite) --no-audit --no-fund --ignore-scripts azurite@3.38.0

# Apart from the other packages, since it pins many. pip takes over ten minutes to resolve them.
$(AIRFLOW)/installed: $(VENV)/installed
	python3 -m venv --clear --without-pip $(AIRFLOW)
	$(VENV)/bin/uv pip install --quiet --python $(AIRFLOW)/bin/python apache-airflow==3.4.1
	touch $@
