# Each target sets up what it needs in .venv. Only Python 3.11 or newer and make are required.

PYTHON ?= python3
# Options for the example or benchmark behind a target, as in: make paper ARGS=--tiny
ARGS ?=
# Processes that run the tests.
WORKERS ?= 2

TORCH ?= $(shell grep '^torch==' constraints.txt)

VENV := .venv
LOWEST := .venv/lowest
RUN := $(VENV)/bin/python -m
INSTALL := $(RUN) pip install --disable-pip-version-check --quiet --constraint constraints.txt

.PHONY: help demo test test-lowest lint docs survey gauges systems benchmark paper clean

help:
	@echo "make demo       fit Burgers' equation, predict past the data, and save demo.png"
	@echo "make test       run the linters, the type checker, the docs build and the tests"
	@echo "make test-lowest  run the tests on the oldest libraries that setup.cfg accepts"
	@echo "make lint       run only the linters and the type checker"
	@echo "make docs       build the manual into site/"
	@echo "make survey     fit randomly drawn problems, and count how often the fit is right"
	@echo "make gauges     fit records of a few sensors; with ARGS='--data FOLDER' a river and a road"
	@echo "make systems    learn gases and a plasma, and run the classical tests; needs gfortran"
	@echo "make benchmark  compare with other packages; PyClaw only if gfortran is installed"
	@echo "make paper      run the paper's experiments into results/paper/"
	@echo "make clean      remove .venv, builds and caches, and keep results/"

demo: $(VENV)/with-plot
	$(RUN) examples.demo $(ARGS)

# One thread each, or the workers compete for the cores.
test: $(VENV)/with-test lint docs
	OMP_NUM_THREADS=1 $(RUN) pytest --numprocesses $(WORKERS) --dist loadfile

# In an environment of its own. torch stays at the version of constraints.txt, which has a small
# build for the CPU; to try another, pass TORCH=torch==2.6.0.
test-lowest:
	test -x $(LOWEST)/bin/pip || $(PYTHON) -m venv $(LOWEST)
	sed -nE '/^dask =/q; / torch>=/d; s/^ +([A-Za-z0-9-]+)>=([0-9.]+).*/\1==\2/p' \
		setup.cfg > $(LOWEST)/versions.txt
	$(LOWEST)/bin/pip install --quiet $(TORCH)
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/versions.txt --editable ".[test]"
	OMP_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/numba \
		$(LOWEST)/bin/python -m pytest --numprocesses $(WORKERS) --dist loadfile $(ARGS)

lint: $(VENV)/with-test
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

docs: $(VENV)/with-docs
	$(RUN) mkdocs build --strict

survey: $(VENV)/with-plot
	$(RUN) examples.benchmarks.survey $(ARGS)

gauges: $(VENV)/with-plot
	$(RUN) examples.benchmarks.gauges $(ARGS)

# pip builds Clawpack from its Fortran source.
systems: $(VENV)/with-benchmark
	$(RUN) examples.benchmarks.systems $(ARGS)

ifneq ($(shell command -v gfortran),)
benchmark: $(VENV)/with-benchmark
	$(RUN) examples.benchmarks.speed $(ARGS)
else
benchmark: $(VENV)/with-peers
	@echo "Leaving out PyClaw, which needs gfortran."
	$(RUN) examples.benchmarks.speed $(or $(ARGS),paper pysindy costs scaling search)
endif

paper: $(VENV)/with-plot
	$(RUN) examples.benchmarks.paper $(ARGS)

clean:
	rm -rf $(VENV) build dist site *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

# torch goes in first and alone, so that nothing else picks its build. A build of this version
# that is already there, such as a CPU-only one, is kept.
$(VENV)/with-torch: constraints.txt
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) $(TORCH)
	touch $@

# with-NAME records that the extra NAME of setup.cfg is installed.
$(VENV)/with-%: $(VENV)/with-torch setup.cfg
	$(INSTALL) --editable ".[$*]"
	touch $@

# Two installations into one environment must not overlap.
.NOTPARALLEL:
