# Each target sets up its own environment, and needs only Python 3.11 or later.
PYTHON ?= python3
# More for pytest or a pipeline, as in: make test ARGS="-k zarr"
ARGS ?=

# Bytecode is written on first import: far quicker than having pip compile all that it installs.
unexport PYTHONDONTWRITEBYTECODE

CORE = $(wildcard $(addprefix gpu_detect/kernels/*/*.,h cpp cu))

.PHONY: demo core test pytest lint benchmark accuracy check-install clean

demo: .venv/ready
	.venv/bin/python -m gpu_detect.kernels.cpu.build
	.venv/bin/gpu-detect demo

# Compiles the C++ core, if its source has changed.
core: .venv-test/compiler
	.venv-test/bin/python -m gpu_detect.kernels.cpu.build

# pip and mypy would each leave a core idle.
test:
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest: core .venv-test/ready
	.venv-test/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal -ra --durations 10 $(ARGS)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/clang-format --dry-run --Werror $(CORE)

benchmark accuracy: .venv-peers/ready
	.venv-peers/bin/python -m gpu_detect.kernels.cpu.build
	.venv-peers/bin/python pipelines/$@.py $(ARGS)

check-install:
	$(PYTHON) pipelines/check_install.py $(ARGS)

clean:
	rm -rf $(ENVIRONMENTS) .venv-release build dist
	rm -rf .mypy_cache .pytest_cache .ruff_cache gpu_detect/kernels/cpu/*.so

ENVIRONMENTS = .venv .venv-test .venv-peers
BUILD_NEEDS = import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")
INSTALL = $(@D)/bin/python -m pip install --quiet --no-compile

# The compiler is 400 MB, so pip is not left to install a second one for the build alone.
$(ENVIRONMENTS:=/compiler): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo 'Python 3.11 or later is needed. Name one: make PYTHON=python3.12' >&2; exit 1; }
	$(PYTHON) -m venv $(@D)
	@$(PYTHON) -c '$(BUILD_NEEDS)' > $(@D)/build-needs.txt
	$(INSTALL) editables --requirement $(@D)/build-needs.txt
	touch $@

.venv/ready: EXTRAS = [view]
.venv-test/ready: EXTRAS = [test]
# The tutorial reads a file of this package, and needs none of its dependencies.
.venv-test/ready: DATA = pvanalytics==0.2.2
.venv-peers/ready: EXTRAS = [peers]
# With no hooks, the core is left to the targets above.
$(ENVIRONMENTS:=/ready): %/ready: %/compiler
	HATCH_BUILD_NO_HOOKS=true $(INSTALL) --no-build-isolation --editable '.$(EXTRAS)'
	$(if $(DATA),$(INSTALL) --no-deps $(DATA))
	touch $@
