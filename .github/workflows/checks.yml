name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  nox:
    name: ${{ matrix.sessions }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu, sessions: lint mypy tests docs, python: "3.11" }
          - { os: ubuntu, sessions: cuda, python: "3.11" }
          - { os: ubuntu, sessions: oldest, python: "3.11" }
          - { os: ubuntu, sessions: newest, python: "3.13" }
          - { os: macos, sessions: tests, python: "3.12" }
          - { os: windows, sessions: tests, python: "3.12" }
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: pip install nox
      - run: nox -s ${{ matrix.sessions }}
