# This workflow has not run yet. So far, the tests have run on Linux alone.
name: test
on: [push, pull_request]

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: pyvista/setup-headless-display-action@v4
        with:
          qt: true
      - run: python -m pip install --upgrade "pip>=25.1"
      - run: python -m pip install --editable ".[gui,cluster,geff,czi,lif,nd2,oif,oir,zarr]" --group test
      - run: python -m pytest -n auto
        env:
          QT_API: pyqt6
          PYTEST_QT_API: pyqt6
