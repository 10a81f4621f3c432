PYTHON := .venv/bin/python

ifneq ($(wildcard ../shared/scenes),)
export CRTPULSE_TEST_DATA ?= $(abspath ../shared)
endif

.PHONY: demo test setup setup-test

demo: setup
	$(PYTHON) tools/demo.py

test: setup-test
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	CRTPULSE_REQUIRE_GNURADIO=1 $(PYTHON) -m pytest -n 2

setup:
	@sh tools/setup.sh

setup-test:
	@sh tools/setup.sh test
