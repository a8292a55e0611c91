name: CI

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
  ci:
    runs-on: ubuntu-latest
    # .ci/run installs Debian's packages. Ubuntu's chromium is a snap, and its Verilog tools are other versions.
    container:
      image: python:3.11-bookworm
      options: --init  # tests check that killed processes are gone, so orphans must be reaped
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # the released commits are installed from history
          persist-credentials: false
      - name: Let git read a checkout that the runner owns
        run: git config --global --add safe.directory '*'
      - name: Install micromamba, with which .ci/run gets actionlint
        uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run
