name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, ubuntu-24.04-arm, macos-latest]
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: scripts/test.sh

  # The other tests need FIFOs, signals or file names that Windows lacks.
  windows:
    runs-on: windows-latest
    defaults:
      run:
        shell: bash
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install --editable ".[dev]"
      - run: >-
          pytest --quiet --numprocesses auto tests/test_frozen_streams.py tests/stream/test_fec.py
          tests/entropy tests/spatial tests/motion tests/temporal tests/schemes/tunable
          tests/media/test_conversion.py tests/media/test_live_output.py tests/api/test_number_types.py
      - run: mdc encode sample_media/city_cif.mp4 -o city && mdc decode city -o city.mp4

  lower-bounds:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: scripts/test_lower_bounds.sh
