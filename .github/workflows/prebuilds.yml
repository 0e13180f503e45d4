name: Prebuilds

on:
  workflow_call:
  workflow_dispatch:
  pull_request:
    paths: [packages/tensor-core/native/**, .github/workflows/prebuilds.yml]

permissions:
  contents: read

jobs:
  addon:
    strategy:
      fail-fast: false
      matrix:
        # An addon runs on its own C library and later ones, so Linux builds on the oldest runners.
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-15, macos-15-intel, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      MACOSX_DEPLOYMENT_TARGET: "11.0"
      # Makes an addon that does not load an error, and not a fall back to the js device.
      FSVI_DEVICE: native
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      # The kernels use vector extensions that MSVC lacks, and GCC misaligns AVX spills on Windows.
      - if: runner.os == 'Windows'
        id: msys2
        uses: msys2/setup-msys2@v2
        with:
          msystem: CLANG64
          install: mingw-w64-clang-x86_64-toolchain
      - if: runner.os == 'Windows'
        shell: bash
        env:
          MSYS2: ${{ steps.msys2.outputs.msys2-location }}
        run: |
          echo "$MSYS2/clang64/bin" >> "$GITHUB_PATH"
          echo "CXX=clang++" >> "$GITHUB_ENV"
      - run: npm test -- packages/tensor-core
      - uses: actions/upload-artifact@v4
        with:
          name: prebuild-${{ matrix.os }}
          path: packages/tensor-core/prebuilds
          if-no-files-found: error
