PYTHON ?= python3
BIN := .venv/bin
ULAB_RUNTIME := @micropython/micropython-webassembly-pyscript@1.29.0-6

.PHONY: help demo test test-tools lint bench

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-16s %s\n", $$1, $$2}' Makefile

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.tools/installed: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	$(BIN)/python -m pip install --quiet --upgrade --target .tools/stubs micropython-esp32-stubs
	PATH="$(CURDIR)/$(BIN):$$PATH" npm install --silent --no-save --prefix .tools $(ULAB_RUNTIME)
	touch $@

test-tools: .tools/installed

demo: .venv/installed ## Simulate a walk, track it and write a report to demo/
	$(BIN)/tonetrail demo --out demo

test: test-tools ## Run every test; needs no board
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: test-tools ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/mypy

bench: test-tools ## Print accuracy, speed and the wrist's cost
	$(BIN)/python -m benchmarks.tracker
	$(BIN)/python -m benchmarks.wrist
