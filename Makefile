# Each target makes its own environment. All that is needed is Python 3.10 or later and a C compiler.
PYTHON ?= python3
TOX := .venv-tox/bin/tox
SOURCES := setup.py pyproject.toml $(shell find plugins command formats cyx inference adapters evaluation datasets \
	-type f ! -name '*.pyc')

.PHONY: demo test report bench clean

demo: .venv-demo/installed
	.venv-demo/bin/runless demo

test: $(TOX)
	$(TOX) run-parallel --parallel-no-spinner $(ARGS)

report bench: $(TOX)
	$(TOX) run -e $@ -- $(ARGS)

clean:
	rm -rf build dist *.egg-info .tox .venv-demo .venv-tox

.venv-demo/installed: $(SOURCES)
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet ".[demo]"
	touch $@

$(TOX):
	$(PYTHON) -m venv .venv-tox
	.venv-tox/bin/python -m pip install --quiet "tox>=4.21"
