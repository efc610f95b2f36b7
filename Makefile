PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint deb boot lock clean

demo: $(READY)
	$(BIN)/fairplug-sim demo

# The tests start hundreds of processes, which would each compile the source where Python keeps no bytecode.
test: $(READY)
	$(BIN)/python -m compileall -q protocol service hw charger_agent aggregator simulation
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

deb: $(READY)
	deploy/deb/build.sh $(ARCH)

boot: $(READY)
	deploy/deb/build.sh arm64
	$(BIN)/python deploy/boot/boot.py $(FLAGS)

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Fairplug needs Python 3.11 or later: try make PYTHON=python3.12")'
	@echo "Installing into .venv. This takes about a minute, once."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[aggregator,dev]'
	@touch $@

# Resolves afresh, in a scratch environment.
lock:
	scratch=$$(mktemp -d) && $(PYTHON) -m venv $$scratch \
		&& $$scratch/bin/pip install --quiet '.[aggregator,dev]' \
		&& $$scratch/bin/pip list --format=freeze --exclude fairplug --exclude pip --exclude setuptools > requirements.lock \
		&& rm -r $$scratch

clean:
	find . -name __pycache__ -not -path './.venv/*' -prune -exec rm -r {} +
