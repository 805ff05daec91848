PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test thorough lint docs benchmark figures

demo: $(VENV)/.has-qjax
	$(BIN)/qjax solve qjax/examples/atom-cavity-h2.json --out out/demo --overwrite

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist loadgroup

thorough: $(VENV)/.has-test
	$(BIN)/pytest -q -n 2 --dist loadgroup --thorough

lint: $(VENV)/.has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile
	$(BIN)/actionlint

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m experiments.benchmarks

figures: $(VENV)/.has-test
	$(BIN)/python -m experiments.figures
	$(BIN)/python -m experiments.gallery

$(VENV)/.has-qjax: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.has-test $(VENV)/.has-lint $(VENV)/.has-docs $(VENV)/.has-benchmark: $(VENV)/.has-%: $(VENV)/.has-qjax
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
