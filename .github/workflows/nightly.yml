name: nightly

on:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  nightly:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Run the suite and compare it with the baseline
        env:
          WANDB_API_KEY: ${{ secrets.WANDB_API_KEY }}
        run: make nightly NIGHTLY_DIR=runs/nightly ARGS="${WANDB_API_KEY:+logger=wandb logger.group=nightly-$GITHUB_RUN_ID}"
      - name: Write the job summary
        if: always()
        run: |
          for page in runs/nightly/regressions.md runs/nightly/tables.md; do
            if [ -f "$page" ]; then cat "$page" >> "$GITHUB_STEP_SUMMARY"; fi
          done
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: nightly-report
          path: |
            runs/nightly
            !runs/nightly/**/map.npz
            !runs/nightly/**/wandb/**

  slow-tests:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make test-slow
