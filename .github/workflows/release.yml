# While changesets wait on main, this keeps a pull request that applies them. Merging that one
# publishes the packages whose versions changed, with the addon for every platform.
name: Release

on:
  workflow_run:
    workflows: [CI]
    types: [completed]
    branches: [main]

permissions:
  contents: read

concurrency: release

jobs:
  prebuilds:
    # Only a push to this repository's main may release, never a fork's branch of that name.
    if: github.event.workflow_run.conclusion == 'success' && github.event.workflow_run.event == 'push' && github.event.workflow_run.head_sha == github.sha
    uses: ./.github/workflows/prebuilds.yml

  release:
    needs: prebuilds
    runs-on: ubuntu-22.04
    permissions:
      contents: write
      pull-requests: write
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: pnpm/action-setup@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          pattern: prebuild-*
          merge-multiple: true
          path: packages/tensor-core/prebuilds
      - run: npm run build
      - uses: changesets/action@v1
        with:
          version: npm run version-packages
          publish: pnpm changeset publish
        env:
          GITHUB_TOKEN: ${{ secrets.GITHUB_TOKEN }}
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
