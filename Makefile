PYTHON ?= python3
BIN := .venv/bin
C_SOURCES := $(wildcard native/*.c native/*.h)

.PHONY: setup demo test campaign bench fuzz lint sanitize packages boot-test clean

setup: .venv/.kernels

.venv/.packages: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Seisdial needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[centre,postgres,dev]'
	@touch $@

.venv/.kernels: .venv/.packages native/build.py $(C_SOURCES)
	CFLAGS="$$CFLAGS -Werror" $(BIN)/python -m native.build native
	@touch $@

demo: setup
	$(BIN)/seisdial-hil demo

# More workers than cores: the tests with real processes mostly wait for their lines.
# They start hundreds of processes, which should neither compile the source nor spin BLAS threads.
test: setup
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 4 --dist worksteal

# Seven simulated days, then a real hour, which needs PostgreSQL. See seisdial-hil campaign --help.
campaign: setup
	$(BIN)/seisdial-hil campaign $(ARGS)

# Over an hour. Choose parts or other recordings with ARGS; see seisdial-hil bench --help.
# pygrt-kit is GPL: it is only a peer, and is kept out of the environment.
bench: setup
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --upgrade \
		--target build/peers pygrt-kit==0.18.0
	PYTHONPATH=build/peers $(BIN)/seisdial-hil bench $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The kernels' tests again, on a copy of native/ built with AddressSanitizer and UBSan.
# The sanitizer must find C++'s runtime at the start, or it aborts when Matplotlib throws.
PRELOAD = $(shell $(CC) -print-file-name=libasan.so) $(shell $(CC) -print-file-name=libstdc++.so.6)
sanitize: setup
	rm -rf build/sanitize && mkdir -p build/sanitize/native && cp native/*.py build/sanitize/native
	CFLAGS="-Werror -g -fno-wrapv -fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(BIN)/python -m native.build build/sanitize/native
	LD_PRELOAD="$(PRELOAD)" ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
		$(BIN)/pytest -o pythonpath="build/sanitize ." --capture=sys --ignore tests/native/test_arm.py tests/native

# Ten minutes for each target, or LIMIT=-runs=5000. Needs clang and its sanitizer runtime.
LIMIT ?= -max_total_time=600
fuzz: setup
	$(BIN)/python -m pip install --quiet --disable-pip-version-check atheris
	tests/fuzz/run $(LIMIT) $(TARGETS)

packages: setup
	.ci/packages

# Provisions a Debian arm64 card, boots it under qemu and fetches from it.
BOOT_PACKAGES := qemu-system-arm mmdebstrap debian-archive-keyring gcc-aarch64-linux-gnu \
	libc6-dev-arm64-cross mtools dosfstools e2fsprogs fdisk kmod cpio xz-utils
boot-test: setup build/arm/bookworm.img
	.ci/need $(BOOT_PACKAGES)
	$(BIN)/python -m tests.arm.boot build/arm/bookworm.img

build/arm/%.img: tests/arm/make-card $(shell find tests/arm/root -type f)
	.ci/need $(BOOT_PACKAGES)
	mkdir -p $(@D)
	tests/arm/make-card $* $@

clean:
	rm -rf .venv build dist demo-output *.egg-info native/*.so
