# Every target sets up what it needs, in .venv and node_modules.
PYTHON ?= python3
BIN := .venv/bin
# The tests start Python hundreds of times. Many images set this, and each start would then compile the package.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench format contracts defences deploy-files docs constraints

demo: .venv/.runtime
	$(BIN)/crx-keeper demo

test: lint node_modules/.installed
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.development
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

contracts: .venv/.development
	$(BIN)/python tools/build_contracts.py
	$(BIN)/python tools/fit_gas_model.py

bench: .venv/.development node_modules/.installed
	for size in 10000 100000 1000000; do \
	  $(BIN)/python benchmarks/scan.py --agreements $$size && $(BIN)/python benchmarks/crisis.py --agreements $$size || exit 1; \
	done
	$(BIN)/python benchmarks/indexing.py
	$(BIN)/python benchmarks/on_anvil.py
	$(BIN)/python benchmarks/small_defaults.py
	$(BIN)/python benchmarks/small_defaults.py --mirrors 1 --fund 300000
	$(BIN)/python benchmarks/gas.py
	$(BIN)/python benchmarks/perp.py
	$(BIN)/python benchmarks/rehearsal.py
	$(BIN)/python benchmarks/price_files.py
	$(BIN)/python benchmarks/workbook_file.py
	$(BIN)/python benchmarks/dealer_replay.py

defences: .venv/.development node_modules/.installed
	$(BIN)/python tools/check_defences.py

deploy-files: .venv/.development
	$(BIN)/python tools/build_deploy.py

docs: .venv/.development
	$(BIN)/python tools/build_docs.py

constraints: .venv/.development
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

# uv is a minute quicker. It does not read pip's settings, so pip takes over where those name a private index.
DEVELOPMENT := --quiet --constraint constraints.txt --editable '.[dev]'
.venv/.development: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --python $(BIN)/python --compile-bytecode $(DEVELOPMENT) || $(BIN)/pip install $(DEVELOPMENT)
	touch $@

node_modules/.installed: package.json
	npm install --no-package-lock --ignore-scripts --no-audit --no-fund
	touch $@
