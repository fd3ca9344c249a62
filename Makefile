PYTHON ?= python3
BIN := .venv/bin
SEALS := src/satprecode/kernels/seals.json
CPP := $(wildcard src/satprecode/kernels/cpp/*)

# Bytecode is made only for the modules that are imported, which spares the install a minute.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install train docs seals types test

install: .venv/.imported

.venv/.installed: pyproject.toml constraints.txt CMakeLists.txt $(CPP)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --no-compile --constraint constraints.txt --editable '.[dev]' \
		--config-settings build-dir=.venv/kernels $(BUILD)
	touch $@

.venv/.imported: .venv/.installed
	$(BIN)/python -c "import satprecode.cli.train, satprecode.cli.simulate, torch._dynamo"
	touch $@

train: install
	$(BIN)/python train.py model=dtn $(ARGS)

docs: install
	$(BIN)/python docs/make_api.py

# Declares the plain code as it now stands to be what the compiled code does, if the tests agree.
seals: install
	cp $(SEALS) .venv/seals.json
	$(BIN)/python -m satprecode.twins.seal
	$(BIN)/pytest --numprocesses 2 tests/kernels tests/twins || { cp .venv/seals.json $(SEALS); false; }

types: .venv/.installed
	$(BIN)/mypy

# Where there is a compiler, a warning or a failed build must not pass for the plain path.
test: BUILD := --config-settings cmake.define.SATPRECODE_STRICT=ON
test: .venv/.installed
	! command -v c++ >/dev/null || SATPRECODE_KERNELS=portable $(BIN)/satprecode --version
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --jobs 2 types install
	$(BIN)/pytest --numprocesses 2 --dist worksteal
