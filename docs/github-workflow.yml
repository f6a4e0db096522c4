name: network
on: [push, pull_request]
permissions:
  contents: read
jobs:
  smoke:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
      # The script installs what is missing, and uses sudo for the emulation.
      - run: scripts/swanbed run smoke --simulate --out results/simulated --junit results/simulated.xml
      - run: scripts/swanbed run smoke --out results/emulated --junit results/emulated.xml
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: results
          path: results
