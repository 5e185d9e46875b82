PYTHON ?= python3

.PHONY: demo test lint docs benchmarks validation

demo: .venv-demo/installed
	.venv-demo/bin/python -m facrerand.demo

test: .venv-test/installed
	.venv-test/bin/python -m pytest -n 2

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy

# Executes the vignettes, and fails if one of them does.
docs: .venv-docs/installed
	PATH="$(CURDIR)/.venv-docs/bin:$$PATH" sphinx-build -W --keep-going -q -b html docs site
	@echo "Open site/index.html"

benchmarks: .venv-benchmarks/installed
	.venv-benchmarks/bin/python benchmarks/speed.py

validation: .venv-plot/installed
	.venv-plot/bin/python benchmarks/validation.py --figure docs/validation.png

# Each job has its own environment, with the extra of the same name.
.venv-%/installed: setup.cfg
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(if $(filter demo,$*),,[$*])"
	touch $@
