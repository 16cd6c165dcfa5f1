PYTHON ?= python3

# Packages are installed uncompiled, and Python caches only the modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-seasons test-host lint bench pins

demo: .venv-demo/ready
	@.venv-demo/bin/snoozeboard demo

PYTEST = .venv/bin/pytest --numprocesses 2 --dist loadfile

test: .venv/ready
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: .venv/ready
	$(PYTEST) -m slow $(ARGS)

# Thousands of random seasons, where `make test-slow` plays a few dozen. It takes about an hour.
test-seasons: .venv/ready
	SNOOZEBOARD_TEST_SEASONS=2000 .venv/bin/pytest --timeout 0 tests/end_to_end/test_seasons.py $(ARGS)

# Boots an emulated machine with cgroup v2 and a recent Docker, and runs tests/support/host/tests.txt in it. Needs root.
test-host: .venv/ready
	.venv/bin/python -m tests.support.host $(ARGS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: .venv/ready
	.venv/bin/python -m benchmarks $(ARGS)

# Needs uv. Run it after changing the dependencies in pyproject.toml.
COMPILE = uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
	pyproject.toml requirements/build.in
pins:
	$(COMPILE) --extra dev --output-file requirements/dev.txt
	$(COMPILE) --constraint requirements/dev.txt --output-file requirements/run.txt

# pip uses one core, so several share the list. If one fails, a single pip mends it or says why.
PIP = $(@D)/bin/pip install --quiet --no-compile --no-deps
define install
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Snoozeboard needs Python 3.11 or later: try make PYTHON=python3.12")'
	@echo "Installing pinned packages into $(@D)"
	@$(PYTHON) -m venv $(@D)
	@tr '\n' '\0' < $< | xargs -0 -n 26 -P 4 $(PIP) 2>/dev/null || $(PIP) --requirement $<
	@$(PIP) --no-build-isolation --editable .
	@touch $@
endef

.venv-demo/ready: requirements/run.txt pyproject.toml
	$(install)

.venv/ready: requirements/dev.txt pyproject.toml
	$(install)
