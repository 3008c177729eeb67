PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
KERNEL_TESTS := $(addprefix tests/seqproj/,jit projector linear sparse features evaluation experiment static) \
	$(addprefix tests/agents/,bandit/test_contract.py bandit/test_defaults.py bandit/test_decide.py test_tabular.py)

.PHONY: demo bench test test-all test-bounds lint types docs installed clean always

demo: $(VENV)/.base
	$(BIN)/python scripts/bandit_demo.py $(ARGS)

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/bench.py $(ARGS)

test: lint types
	$(BIN)/pytest -q -n 2 -m "not slow" $(ARGS)

# All that `test` does, and then the slow tests.
test-all: test
	$(BIN)/pytest -q -n 2 -m slow $(ARGS)

# The kernels' tests again, with every index checked.
test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n 2 -m "not slow" $(KERNEL_TESTS) $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/.dev installed
	cd build/installed && $(BIN)/mypy --config-file ../../pyproject.toml -p seqproj

docs: $(VENV)/.docs installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Neither mypy nor mkdocstrings reads setuptools' package-dir, so they get the tree that an install lays out.
installed: | $(BIN)/python
	rm -rf build/installed build/lib
	$(BIN)/pip install -q --no-deps --no-compile --target build/installed .

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The editable install is a tree of links, so it is made again when a module comes or goes.
$(VENV)/modules: always | $(BIN)/python
	@find seqproj agents envs scripts -name '*.py' | sort > $@.new
	@cmp -s $@.new $@ || cp $@.new $@

$(VENV)/.base: pyproject.toml $(VENV)/modules | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# The tests' seeds were recorded with this torch. Where it cannot be had, any from the declared floor is installed.
$(VENV)/.torch: | $(BIN)/python
	-$(BIN)/pip install -q torch==2.13.0
	touch $@

$(VENV)/.dev: | $(VENV)/.torch

$(VENV)/.%: pyproject.toml $(VENV)/modules | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) build *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
