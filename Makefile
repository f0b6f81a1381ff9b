PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt $(PIP_ARGS)
BIOME := npx --yes @biomejs/biome@2.6.11

.PHONY: run test lint generate migration bench fuzz

run: .venv/installed
	$(BIN)/mifir demo $(ARGS)

# Three test processes keep two cores busy, because each waits for a quarter of its time.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q app migrations
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIOME) ci --error-on-warnings

generate: .venv/installed
	$(BIN)/python -m app.generate

migration: .venv/installed
	$(BIN)/python -m migrations.new "$(NAME)"

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

fuzz: .venv/installed-dev .venv/installed-fuzz
	$(BIN)/python -m tests.fuzz_readers -max_total_time=$(or $(SECONDS),120)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	touch $@ .venv/installed
