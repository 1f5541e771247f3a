# Each target first creates .venv and installs into it, with uv where present, else with pip.
PYTHON ?= python3
BIN := .venv/bin

ifneq ($(shell command -v uv),)
CREATE := uv venv --quiet --seed --python $(PYTHON) .venv
INSTALL := uv pip install --quiet --compile-bytecode --python $(BIN)/python
else
CREATE := $(PYTHON) -m venv .venv
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
endif

.PHONY: run test test-quick lint site benchmarks

run: .venv/with-package # make run ARGS="noise=gaussian"
	$(BIN)/evalframe run $(ARGS)

test: .venv/with-tools
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile $(ARGS)

test-quick: .venv/with-tools
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile -m "not slow" $(ARGS)

lint: .venv/with-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# With EVALFRAME_TEST_DATA, the gallery takes the public datasets from that folder.
site: .venv/with-tools # then open site/index.html
	$(if $(EVALFRAME_TEST_DATA),$(BIN)/python -m tests.mirror) \
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . site

benchmarks: .venv/with-tools
	$(BIN)/python -m benchmarks $(ARGS)

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { echo \
	"evalframe needs Python 3.11 or later; name one, as in: make run PYTHON=python3.13"; exit 1; }
	$(CREATE) || { rm -rf .venv; exit 1; }

.venv/with-package: pyproject.toml | .venv/pyvenv.cfg
	$(INSTALL) --editable .
	@touch $@

.venv/with-tools: pyproject.toml | .venv/pyvenv.cfg
	$(INSTALL) --editable ".[dev]"
	@touch $@ .venv/with-package
