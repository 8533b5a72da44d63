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

# The first install compiles the C++ core. This does so again only if its source has changed.
core: .venv-test/ready
	.venv-test/bin/python -m gpu_detect.kernels.cpu.build

test: lint pytest

pytest: core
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
	rm -rf .venv .venv-test .venv-peers .venv-release build dist
	rm -rf .mypy_cache .pytest_cache .ruff_cache gpu_detect/kernels/cpu/*.so

.venv/ready: EXTRAS = [compiler]
.venv-test/ready: EXTRAS = [test]
# The tutorial reads a file of this package, and needs none of its dependencies.
.venv-test/ready: DATA = pvanalytics==0.2.2
.venv-peers/ready: EXTRAS = [compiler,peers]
.venv/ready .venv-test/ready .venv-peers/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo 'Python 3.11 or later is needed. Name one: make PYTHON=python3.12' >&2; exit 1; }
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --editable '.$(EXTRAS)'
	$(if $(DATA),$(@D)/bin/python -m pip install --quiet --no-compile --no-deps $(DATA))
	touch $@
