PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# The tests start many processes, and without bytecode each would compile every library that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: cube test test-slow lint docs pictures study pins

cube: .venv/installed  ## Build the demo cube.
	$(BIN)/python scripts/build_cube.py

test: .venv/installed-dev  ## Run the tests.
	$(BIN)/pytest -n 2 --dist loadfile -m "not manual and not slow"

test-slow: .venv/installed-dev  ## Run the long tests, and those with clusters, servers and browsers. Needs chromium.
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: .venv/installed-dev  ## Check style, types and import layers.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev  ## Build the manual as a site, into site/, and run its examples.
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going docs site
	$(BIN)/pytest -n 2 -m manual

pictures: .venv/installed-dev  ## Make the manual's pictures again, by running its examples.
	$(BIN)/python scripts/run_manual.py

study: .venv/installed  ## Build the study's cubes that are not shipped, or AGAIN="NAME …", and its report.
	$(BIN)/python scripts/run_study.py --again $(AGAIN)
	$(BIN)/python scripts/draw_readme.py
	$(BIN)/cube report sample --out report

pins:  ## Renew the pinned versions. Needs uv.
	uv pip compile $(PIN) --upgrade --extra dev -o requirements-dev.txt
	uv pip compile $(PIN) --upgrade -c requirements-dev.txt -o requirements.txt
PIN := pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate

# An interrupted run can leave a python without pip, or with half of it.
HAS_PIP = $(BIN)/python -m pip --version >/dev/null 2>&1
.venv/created:
	$(HAS_PIP) || $(PYTHON) -m venv .venv || true
	$(HAS_PIP) || $(PYTHON) -m venv --clear .venv
	touch $@

.venv/installed: requirements.txt pyproject.toml | .venv/created
	$(INSTALL) --no-deps -r requirements.txt -e .
	touch $@

.venv/installed-dev: requirements-dev.txt pyproject.toml | .venv/created
	$(INSTALL) --no-deps -r requirements-dev.txt -e .
	touch $@ .venv/installed
