# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# cython-lint looks for pycodestyle on the path.
export PATH := $(BIN):$(PATH)
# The large test tools are installed uncompiled, and should cache the little of them that is used.
unexport PYTHONDONTWRITEBYTECODE
EXTENSION_SOURCES := setup.py pyproject.toml $(wildcard aircomp/_ext/*.pyx aircomp/_ext/*.pxd aircomp/_ext/*.h aircomp/_ext/*.cpp)

# Debian packages that some tests need. Without root they are not installed, and those tests skip.
TEST_PACKAGES := pocl-opencl-icd oclgrind clang libclc-14 libvolk2-dev libfec-dev libitpp-dev \
	libsoapysdr-dev shellcheck systemd \
	$(if $(filter x86_64,$(shell uname -m)),g++-aarch64-linux-gnu qemu-user)

# One worker more than two cores, since many tests wait for other processes. In the files' order,
# or the few slow tests would all come last.
IN_PARALLEL := --numprocesses 3 --dist loadfile --no-loadscope-reorder --durations 10
# The core: what needs no extra and no system package, less the four longest tests.
QUICK_TOOLS := hypothesis pytest pytest-benchmark "pytest-xdist>=3.8"
QUICK_TESTS := $(addprefix tests/,receiver decoders/test_ldpc_decoders.py mac profile simulation \
	compatibility packaging/test_structure.py decoders/test_interface.py wifi aggregation phy \
	payload codes support) --ignore tests/compatibility/test_resuming.py \
	-k "not (opencl or flower or near_the_genies or independent_captures \
	or agrees_with_the_reference or soft_output_equals)"
REV ?= HEAD
MARGIN ?= 0.15

.PHONY: demo test test-quick test-checked test-slow lint docs bench bench-compare wheels \
	test-tools test-packages clean

demo: $(VENV)/.installed
	$(BIN)/aircomp demo

test: test-tools
	$(BIN)/aircomp demo
	$(BIN)/pytest $(IN_PARALLEL)

test-quick: $(VENV)/.quick-tools
	$(BIN)/aircomp demo
	$(BIN)/pytest -q $(IN_PARALLEL) $(QUICK_TESTS)

# The kernels' tests against a copy built with bounds checks and sanitizers.
test-checked: $(VENV)/.dev-tools
	mkdir -p build/checked-tree
	cp -pR aircomp configs examples tests setup.py pyproject.toml README.md LICENSE build/checked-tree
	rm -f build/checked-tree/aircomp/_ext/*.so
	cd build/checked-tree && AIRCOMP_CHECKED=1 $(BIN)/python setup.py -q build_ext --inplace
	cd build/checked-tree && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(BIN)/python -m pytest -q --capture=sys $(IN_PARALLEL) tests/_ext tests/decoders tests/receiver -k "not opencl and not aarch64"

# What would take CI past its quarter of an hour.
test-slow: test-tools
	$(MAKE) test-checked
	$(BIN)/pytest -m slow

lint: $(VENV)/.dev-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint aircomp/_ext
	$(BIN)/mypy

# Always from scratch: Sphinx does not check a link again when only its target has changed.
docs: $(VENV)/.docs-tools
	rm -rf build/site build/site-cache
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/site-cache \
		. build/site
	@echo "Open build/site/index.html"

bench: $(VENV)/.dev-tools
	$(BIN)/pytest tests/benchmarks --benchmark-enable --benchmark-columns=median,mean,min,iqr,rounds \
		--benchmark-sort=min --benchmark-time-unit=ms $(ARGS)

bench-compare: $(VENV)/.dev-tools
	$(BIN)/python -m tests.benchmarks.compare --margin $(MARGIN) $(REV) $(ARGS)

# For this machine's architecture. It needs Docker, and builds a copy of the sources in there.
wheels:
	$(PYTHON) -m venv build/wheel-tools
	build/wheel-tools/bin/pip install --quiet "cibuildwheel>=3.1"
	build/wheel-tools/bin/cibuildwheel --platform linux --output-dir dist

# pip and apt each use one core. Both wait for the extension, since apt may replace the compiler.
test-tools: $(VENV)/.installed
	@$(MAKE) --no-print-directory --jobs 2 $(VENV)/.dev-tools test-packages

test-packages:
	@if command -v apt-get >/dev/null && [ "$$(id -u)" = 0 ] \
		&& ! dpkg -s $(TEST_PACKAGES) >/dev/null 2>&1; then \
		apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $(TEST_PACKAGES); \
	fi

$(VENV)/.installed: $(EXTENSION_SOURCES)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.quick-tools: | $(VENV)/.installed
	$(BIN)/pip install --quiet $(QUICK_TOOLS)
	touch $@

$(VENV)/.docs-tools: docs/site/requirements.txt | $(VENV)/.installed
	$(BIN)/pip install --quiet --no-compile --requirement $<
	touch $@

# Installs the extras' requirements without building the extension a second time.
$(VENV)/.dev-tools: pyproject.toml | $(VENV)/.installed
	$(BIN)/python -c "import tomllib; extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; print(*extras['all'], *extras['dev'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --no-compile --requirement $@.txt
	touch $@

clean:
	rm -rf $(VENV) build dist aircomp.egg-info aircomp/_ext/*.so
