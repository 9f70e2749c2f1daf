PYTHON ?= python3
BIN := .venv/bin

# A real napari window needs OpenGL, so on Linux without a display the tests run under Xvfb and Mesa.
SCREEN_PACKAGES := xvfb xauth libgl1-mesa-dri libglx-mesa0 libgl1 libegl1 libglib2.0-0 libxkbcommon-x11-0 \
	libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-image0 libxcb-render-util0 \
	libxcb-xinerama0 libxcb-randr0 libdbus-1-3 libfontconfig1 fonts-dejavu-core
ifeq ($(shell uname -s)$(DISPLAY),Linux)
ON_SCREEN := xvfb-run --auto-servernum --server-args="-screen 0 1366x768x24"
endif

# The tests start many processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal
QUICK_TESTS := tests/stages tests/io tests/results tests/storage tests/test_main_job.py tests/test_imports.py

.PHONY: demo test quick lint lowest benchmarks pictures screen

demo: .venv/installed
	$(BIN)/spinetrack demo

test: screen .venv/installed-test
	$(MAKE) --jobs 2 lint lowest
	QT_API=pyqt6 PYTEST_QT_API=pyqt6 $(ON_SCREEN) $(PYTEST)
	QT_API=pyside6 PYTEST_QT_API=pyside6 $(ON_SCREEN) $(PYTEST) tests/plugin

quick: lint
	$(PYTEST) --quiet --disable-warnings $(QUICK_TESTS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/npe2 validate src/spinetrack/napari.yaml

# The main job, with each dependency at the lowest version that is declared.
lowest: .venv/lowest/installed
	.venv/lowest/bin/pytest tests/test_main_job.py

.venv/lowest/installed: pyproject.toml
	$(PYTHON) -m venv .venv/lowest
	$(PYTHON) .ci/lowest.py > .venv/lowest/versions.txt
	.venv/lowest/bin/python -m pip install --quiet --no-compile --constraint .venv/lowest/versions.txt --editable . pytest hypothesis
	touch $@

benchmarks: .venv/installed-benchmark screen
	$(ON_SCREEN) $(BIN)/python -m benchmarks

pictures: .venv/installed-benchmark screen
	$(ON_SCREEN) $(BIN)/python -m benchmarks.pictures

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable ".[gui]"
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[gui,cluster,geff,czi,lif,nd2,oif,oir,zarr]" --group $*
	touch $@

screen:
ifdef ON_SCREEN
	@if ! command -v dpkg >/dev/null; then \
		command -v xvfb-run >/dev/null || { echo "Install Xvfb and Mesa, then run make again."; exit 1; }; \
	elif dpkg -s $(filter-out libglib%,$(SCREEN_PACKAGES)) >/dev/null 2>&1; then :; \
	elif [ "$$(id -u)" = 0 ]; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(SCREEN_PACKAGES) >/dev/null; \
	else \
		echo "The window tests need: sudo apt-get install $(SCREEN_PACKAGES)"; exit 1; \
	fi
endif
