PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test static pytest long paper bench docs

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev .venv/.bench .venv/.docs: .venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

demo: .venv/.base
	@mkdir -p build
	$(BIN)/sosdesign design examples/boost.json --aim cost --out build/boost.json
	$(BIN)/sosdesign verify build/boost.json
	$(BIN)/sosdesign simulate build/boost.json --x0 1.37,14 --start-at 14 --setpoint 24 --steps 6500 \
		--parameters R=18@4500 --parameters R=10@5500 --out build/boost.csv --plot build/boost.png
	$(BIN)/sosdesign export build/boost.json --to c --name boost --out build/boost.c

# The static checks keep to one core, so they run beside the tests.
test: .venv/.dev
	$(BIN)/python -m compileall -q sosdesign
	$(MAKE) --no-print-directory -j2 static pytest

# What guards against a false proof, and the promises to users, for use between commits.
QUICK := proof forgeries requirements rest guard level
quick: .venv/.dev
	$(BIN)/ruff check --quiet .
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK:%=tests/design/test_%.py) \
		tests/output/test_export.py tests/systems/test_equations.py tests/project/test_interface.py

static: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/mkdocs build --strict --quiet

pytest: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not long'

long: .venv/.dev
	$(BIN)/pytest -q -n 2 -m long

paper: .venv/.base
	$(BIN)/python -m benchmarks.paper

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed

docs: .venv/.docs
	$(BIN)/mkdocs build --strict
