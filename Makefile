PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder
MKDOCS := NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

.PHONY: demo test quick docs format

demo: $(VENV)/.demo
	$(BIN)/tiedstate demo

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(MKDOCS)
	$(PYTEST)

# The inner loop: no whole recipes, no other processes and no GPU compiler.
quick: $(VENV)/.dev
	$(BIN)/ruff check .
	$(PYTEST) -m "not slow"

# The manual and the API reference, as a site that opens at build/site/index.html.
docs: $(VENV)/.docs
	$(MKDOCS)

format: $(VENV)/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# One stamp for each extra that is installed. Compiling every module of PyTorch would take minutes.
$(VENV)/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --no-compile --editable '.[$*]'
	touch $@
