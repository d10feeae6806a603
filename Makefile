PYTHON ?= python3
VENV ?= .venv
# A process for each core. tests/conftest.py keeps the live tests in one of them, after the rest.
PARALLEL ?= -n auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder
BOUNDS_TESTS := tests/jit/checked_kernels.py tests/air tests/radio/phy tests/radio/mac/test_network.py \
	tests/radio/formats tests/lab/test_extreme_profiles.py
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test long-test bounds-test lowest-test lint usrp usrp-test

demo: $(VENV)/.base
	$(VENV)/bin/rpnc demo

# The tests start hundreds of processes, which need bytecode even where PYTHONDONTWRITEBYTECODE is set.
test: $(VENV)/.dev
	$(VENV)/bin/python -m compileall -q rpnc
	$(VENV)/bin/python -m pytest $(PARALLEL) $(ARGS)

long-test: $(VENV)/.dev
	$(VENV)/bin/python -m pytest $(PARALLEL) --long $(ARGS)

# Each access of each kernel is checked. Those kernels have a cache of their own.
bounds-test: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(VENV)/bin/python -m pytest $(PARALLEL) -m 'not live' $(BOUNDS_TESTS) $(ARGS)

lowest-test:
	mkdir -p .venv-lowest
	$(PYTHON) .ci/lowest_versions.py > .venv-lowest/constraints.txt
	$(MAKE) test VENV=.venv-lowest PIP_ARGS='-c .venv-lowest/constraints.txt'

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/.base: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check $(PIP_ARGS) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(VENV)/bin/pip install --quiet --disable-pip-version-check $(PIP_ARGS) -e '.[dev,plot,dask,zmq]'
	touch $@

# Debian builds the bindings of UHD and SoapySDR for its own Python, and UHD's for numpy 1, so real radios get an
# environment of their own. SoapySDR recommends a module for every radio, and some of those search the network.
usrp: .venv-usrp/.ready

.venv-usrp/.ready: setup.cfg
	/usr/bin/python3 -c 'import ensurepip, uhd' 2>/dev/null || \
		{ $(SUDO) apt-get update && $(SUDO) apt-get install -y python3-uhd python3-venv uhd-host; }
	/usr/bin/python3 -c 'import SoapySDR' 2>/dev/null || \
		{ $(SUDO) apt-get update && $(SUDO) apt-get install -y --no-install-recommends python3-soapysdr; }
	/usr/bin/python3 -c 'import tkinter' 2>/dev/null || \
		{ $(SUDO) apt-get update && $(SUDO) apt-get install -y --no-install-recommends python3-tk; }
	/usr/bin/python3 -m venv --system-site-packages .venv-usrp
	.venv-usrp/bin/pip install --quiet --disable-pip-version-check -e '.[uhd,plot,zmq,dev]'
	.venv-usrp/bin/python -c 'from rpnc.radio.devices.usrp_setup import load_uhd; load_uhd()'
	.venv-usrp/bin/python -c 'from rpnc.radio.devices.soapy_binding import load_soapy; load_soapy()'
	touch $@
	@echo "Ready. Next: .venv-usrp/bin/rpnc doctor"

usrp-test: usrp
	.venv-usrp/bin/python -m pytest tests/radio/devices tests/radio/formats $(ARGS)
