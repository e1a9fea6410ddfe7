PYTHON ?= python3
BIN := .venv/bin
# Each worker starts on other files, so that the two do not compile the same code at once.
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist worksteal

# Tests that take under a minute in all, even when an edit has made Numba compile again.
QUICK := tests/test_layout.py tests/basis tests/inputs tests/results tests/io/test_*_formats.py \
	tests/io/test_meshes_in_files.py tests/vertices/test_crosses.py \
	tests/inference/test_spectra.py

.PHONY: test test-all notebooks quick test-gpu lint demo

$(BIN)/sarafft: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: $(BIN)/sarafft
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

test: .venv/dev
	$(PYTEST) -m "not slow"

test-all: .venv/dev
	$(PYTEST)

notebooks: .venv/dev
	$(BIN)/python -m pytest -q -n 2 tests/test_docs.py::test_notebooks

quick: .venv/dev
	$(PYTEST) -m "not slow" $(QUICK)

# For a machine with an NVIDIA GPU. CUDA is large, so it gets an environment of its own.
test-gpu:
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet --editable ".[dev]" "jax[cuda12]"
	.venv-gpu/bin/python -c "import jax; print(jax.devices('cuda'))"
	.venv-gpu/bin/python -m pytest -q tests/execution/test_real_gpus.py
	JAX_DISABLE_MOST_OPTIMIZATIONS=0 .venv-gpu/bin/python -m pytest -q tests/test_gradients.py tests/coefficients/mesh/test_jax.py
	.venv-gpu/bin/python benchmarks/engines.py

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

demo: $(BIN)/sarafft
	mkdir -p demo
	$(BIN)/sarafft measure data/turbulence.athdf --transform log --continuum --order 3 --bins 10 --ell-max 5 -o demo/3pcf.h5 --plot demo/3pcf.png
	$(BIN)/sarafft measure data/turbulence.athdf --transform log --continuum --connected --order 4 --bins 10 --ell-max 2 -o demo/4pcf.h5 --plot demo/4pcf.png
