PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test test-quick test-lowest lint docs benchmarks-setup rpy2

demo: $(VENV)/.base
	$(BIN)/python -c "import icfid; df = icfid.datasets.cosmesis(); \
	print(df.icfid.survival('left', 'right', by='treatment', times=[6, 12, 18, 24, 36], rng=1))"

test: $(VENV)/.dev rpy2
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-quick: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal \
	-m "not slow"

# The plots, the input tests and the released programs, on the least versions that are declared.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(PYTHON) tests/lowest_versions.py > $(VENV)-lowest/floors.txt
	$(VENV)-lowest/bin/python -m pip install --quiet --constraint $(VENV)-lowest/floors.txt \
	--editable ".[pandas,plot,dask,formula]" duckdb hypothesis openpyxl pyarrow pyreadstat pytest
	$(VENV)-lowest/bin/python -m pytest -W "ignore::DeprecationWarning" -W "ignore::FutureWarning" \
	tests/api/test_releases.py tests/data tests/results

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site is written to build/site. A broken link fails it.
# The theme's notice is about MkDocs 2, which pyproject.toml rules out.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --config-file docs/site/mkdocs.yml

benchmarks-setup: $(VENV)/.dev rpy2
	$(INSTALL) surpyval

# Which rpy2 loads depends on the version of R.
rpy2: $(VENV)/.dev
	@wanted=$$($(BIN)/python -c "from icfid._nonparametric.r.session import r_version, rpy2_requirement; \
	r = r_version(); print(rpy2_requirement(r) if r else '')"); \
	if [ -z "$$wanted" ]; then echo "R was not found, so the tests that call R will be skipped."; \
	else $(INSTALL) "$$wanted" || \
	echo "$$wanted did not install (is r-base-dev there?), so the tests that call R will be skipped."; fi

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[docs]"
	touch $@
