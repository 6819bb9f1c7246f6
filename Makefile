# PYTHON picks the interpreter. ARGS is passed on, as in: make run ARGS="env=garage"
# 3.11 comes first, since PyBullet has a wheel only for it.
PYTHONS := $(or $(PYTHON),python3.11 python3 python3.12 python3.13 python)
# PyPI's torch for Linux brings several GB of CUDA. TORCH_INDEX= takes it all the same.
TORCH_INDEX ?= $(if $(filter Linux,$(shell uname -s)),https://download.pytorch.org/whl/cpu)
NIGHTLY_DIR ?= runs/nightly_$(shell date +%Y-%m-%d_%H-%M-%S)
BIN := .venv/bin
SUITS := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt $(PIP_ARGS)

.PHONY: run test test-slow test-ros2 lint docs reference nightly new-venv

run: .venv/.installed
	$(BIN)/python -m simharness.run mapper=oren planner=bubblestar env=forest $(ARGS)

test: .venv/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -m 'not slow' $(ARGS)

test-slow: .venv/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -m slow $(ARGS)

# A third party's build of rclpy, which starts Python anew: it is a test peer only, in an environment of its own.
.venv-ros2/.installed: | .venv/.installed-test
	$(BIN)/python -m venv --clear .venv-ros2
	.venv-ros2/bin/python -m pip install --disable-pip-version-check numpy 'ros-rclpy[fastrtps]==9.1.2' \
		$(foreach kind,nav sensor trajectory visualization,ros-$(kind)-msgs==5.5.1)
	touch $@

test-ros2: .venv/.installed-test .venv-ros2/.installed
	ROS_VERSION=2 SIMHARNESS_ROS_PYTHON=$(CURDIR)/.venv-ros2/bin/python $(BIN)/python -m pytest tests/bridge/test_ros.py tests/ros $(ARGS)

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-test
	$(BIN)/python -m mkdocs build --strict

reference: .venv/.installed-test
	$(BIN)/python -m tools.reference
	$(BIN)/python -m tools.results

nightly: .venv/.installed-test
	$(BIN)/python -m simharness.bench suite=nightly baseline=runs/nightly-baseline.json hydra.run.dir=$(NIGHTLY_DIR) $(ARGS)

# A .venv of the wrong Python, or one left without pip, can hold no install of ours, so it is made again.
ifneq ($(shell $(BIN)/python $(SUITS) && $(BIN)/python -c 'import pip' 2>/dev/null && echo usable),usable)
SUITABLE := $(shell for python in $(PYTHONS); do $$python $(SUITS) && echo $$python && break; done)
.venv/.installed .venv/.installed-test: new-venv
endif

new-venv:
	$(if $(SUITABLE),,$(error simharness needs Python 3.11, 3.12 or 3.13, and tried $(PYTHONS): name one with PYTHON=))
	$(SUITABLE) -m venv --clear .venv

# A pip that is told where to find its wheels is left to find torch there too.
# grep must read to the end, which with -q it does not: pip would report a broken pipe.
define install_torch
@if [ -n "$(TORCH_INDEX)" ] && ! $(BIN)/python -m pip config list | grep -E 'find-links|no-index' >/dev/null; then \
	$(INSTALL) --no-deps --retries 1 --index-url $(TORCH_INDEX) torch || echo "Taking torch from the usual index."; \
fi
endef

.venv/.installed: pyproject.toml constraints.txt
	$(install_torch)
	$(INSTALL) -e .
	touch $@

.venv/.installed-test: pyproject.toml constraints.txt
	$(install_torch)
	$(INSTALL) -e '.[test]'
	touch $@ .venv/.installed
