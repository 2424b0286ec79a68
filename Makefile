# Each target makes its own environment. All that is needed is Python 3.10 or later and a C compiler.
PYTHON ?= python3
TOX := .venv-tox/bin/tox
# The longest come first, so that parallel runs end together.
MATRIX := sanitize,oldest,package,pomegranate,torchcrf,pomegranate014,py313,plain-c,nohost,crfsuite,hmmlearn,docs
SOURCES := setup.py pyproject.toml $(shell find plugins command formats cyx inference adapters evaluation datasets \
	-type f ! -name '*.pyc')

.PHONY: demo test test-all test-platforms docs dev report bench clean

demo: .venv-demo/installed
	.venv-demo/bin/runless demo

test: $(TOX)
	$(TOX) run-parallel --parallel-no-spinner $(ARGS)

test-all: test
	$(TOX) run-parallel --parallel-no-spinner -e $(MATRIX)

# Needs some Debian packages: see docs/internals/platforms.md.
test-platforms: $(TOX)
	$(TOX) run-parallel --parallel-no-spinner -e aarch64,clang

# Point your editor at .tox/dev. Run `make dev` again after changing a kernel or adding a file.
dev docs: $(TOX)
	$(TOX) run -e $@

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
