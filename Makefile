# Each target installs what it needs into .venv first. docs/testing.md says what the tests cover.
PYTHON ?= python3
CUDA ?= 13
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The build folder is kept, so a change to the C++ compiles only what it touched.
EDITABLE := --no-build-isolation --editable
NATIVE := pyproject.toml $(shell find CMakeLists.txt cpu_fallback cuda_kernels/arithmetic gpu_codec \
	-name '*.[ch]pp' -o -name '*.h' -o -name CMakeLists.txt)
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
library = $$($(CXX) -print-file-name=$(1))

.PHONY: demo test test-full lint test-asan test-tsan test-nvrtc12 gpu-check clean

demo: .venv/built
	$(BIN)/gpu-codec demo --force

test: .venv/dev
	$(BIN)/python -m pytest -q $(PARALLEL) -m "not full"

test-full: .venv/dev
	$(PIP) torch==2.13.0
	$(BIN)/python -m pytest -q $(PARALLEL) -m full

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	git ls-files '*.[ch]pp' '*.h' '*.cu' '*.cuh' | xargs $(BIN)/clang-format --dry-run --Werror

# With ASan loaded, the emulator builds the CUDA kernels under ASan and UBSan too.
test-asan: build/address,undefined/built
	LD_PRELOAD="$(call library,libasan.so) $(call library,libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
		$(<D)/bin/python -m pytest -q --capture=sys -m "not full" tests/entropy \
		tests/test_untrusted.py tests/test_backends.py tests/test_cuda_kernels.py tests/formats/test_fuzz.py

# TSan needs the addresses that it reserves, so they must not be randomized.
test-tsan: build/thread/built
	setarch -R env LD_PRELOAD="$(call library,libtsan.so)" OPENBLAS_NUM_THREADS=1 \
		TSAN_OPTIONS=halt_on_error=1:suppressions=tests/tsan.supp \
		$(<D)/bin/python -m pytest -q --capture=sys tests/test_threads.py

test-nvrtc12: .venv/dev
	$(PIP) --upgrade --target build/nvrtc12 nvidia-cuda-nvrtc-cu12
	PYTHONPATH=build/nvrtc12 GPU_CODEC_NVRTC=12 $(BIN)/python -m pytest -q -m "not full" tests/test_nvrtc.py

# For a machine with a GPU, and compute-sanitizer on the PATH. CUDA=12 suits an older driver.
gpu-check: .venv/built
	$(BIN)/python -m pip uninstall --quiet --yes cupy-cuda12x cupy-cuda13x
	rm -f .venv/dev
	$(PIP) -Cbuild-dir=build/main $(EDITABLE) ".[test,cuda$(CUDA)]"
	$(BIN)/python -c "import gpu_codec; gpu_codec.Encoder(backend='cuda').warm_up()"
	$(BIN)/python -m pytest -q -m "not full"
	for tool in memcheck racecheck; do compute-sanitizer --tool $$tool --error-exitcode 1 \
		$(BIN)/python -m pytest -q -m "not full" tests/test_cuda_kernels.py || exit 1; done
	$(BIN)/python -m bench.speed --json build/speed.json

clean:
	rm -rf .venv build gpu-codec-demo

.venv/tools:
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=24"
	$(PIP) scikit-build-core nanobind cmake ninja
	touch $@

.venv/built: .venv/tools $(NATIVE)
	$(PIP) -Cbuild-dir=build/main $(EDITABLE) .
	touch $@

.venv/dev: .venv/built
	$(PIP) -Cbuild-dir=build/main $(EDITABLE) ".[dev]"
	touch $@

# An environment that borrows the packages of .venv, and has extensions built with sanitizers.
SITE := -c "import sysconfig; print(sysconfig.get_path('platlib'))"
build/%/built: .venv/dev $(NATIVE)
	$(PYTHON) -m venv --without-pip $(@D)
	$(BIN)/python $(SITE) > "$$($(@D)/bin/python $(SITE))/borrowed.pth"
	PATH="$(CURDIR)/$(BIN):$$PATH" $(@D)/bin/python -m pip install --quiet --no-deps --ignore-installed \
		-Cbuild-dir=$(@D)/objects -Ccmake.define.GPU_CODEC_SANITIZE=$* -Cinstall.strip=false $(EDITABLE) .
	touch $@
