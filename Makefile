PYTHON ?= python3

.PHONY: demo test test-oldest lint docs benchmarks validation

demo: .venv-demo/installed
	.venv-demo/bin/python -m facrerand.demo

test: .venv-test/installed
	.venv-test/bin/python -m pytest -n 2

# The lowest versions that setup.cfg allows. They exist for Python 3.10 and 3.11.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/python -m pytest -n 2 $(TESTS)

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

.venv-oldest/installed: setup.cfg .ci/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --constraint .ci/oldest.txt --editable ".[test]"
	touch $@

# Each job has its own environment, with the extra of the same name.
.venv-%/installed: setup.cfg
	@echo "Installing into .venv-$*. This takes a few minutes, the first time only."
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install $(if $(filter demo,$*),--editable .,--quiet --editable ".[$*]")
	touch $@
