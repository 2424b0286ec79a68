name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tox:
    name: ${{ matrix.env }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest]
        python: ["3.11"]
        env:
          - lint
          - type
          - all
          - nohost
          - hmmlearn
          - crfsuite
          - pomegranate
          - torchcrf
          - pomegranate014
          - sanitize
          - plain-c
          - clang
          - package
          - docs
        include:
          - { os: ubuntu-latest, python: "3.10", env: oldest }
          - { os: ubuntu-latest, python: "3.10", env: py310 }
          - { os: ubuntu-latest, python: "3.12", env: py312 }
          - { os: ubuntu-latest, python: "3.13", env: py313 }
          - { os: ubuntu-latest, python: "3.14", env: py314 }
          - { os: macos-latest, python: "3.12", env: py312 }
          - { os: windows-latest, python: "3.12", env: py312 }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install tox
      - run: tox run -e ${{ matrix.env }}

  report:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make report ARGS=--quick
      - run: cat report/report.md >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        with:
          name: report
          path: report/

  wheels:
    name: wheels on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install cibuildwheel
      - run: python -m cibuildwheel --output-dir wheelhouse
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.os }}
          path: wheelhouse/
