# For a repository of your own, as .github/workflows/network.yml. It plays scenario.yaml with real
# packets on the virtual clock, and fails if one of the scenario's expectations is missed.
# Set the repository variable SWANBED_REPOSITORY to OWNER/NAME of your copy of swanbed. If that copy
# is private, also set the secret SWANBED_TOKEN to a token that may read its contents.
name: network
on: [push, pull_request]
permissions:
  contents: read
jobs:
  expectations:
    runs-on: ubuntu-24.04
    container: debian:13 # the kernel's patches are tested on Debian's source
    timeout-minutes: 30
    env:
      XDG_CACHE_HOME: /var/tmp/cache
    steps:
      - uses: actions/checkout@v6
      - uses: actions/checkout@v6
        with:
          repository: ${{ vars.SWANBED_REPOSITORY }}
          token: ${{ secrets.SWANBED_TOKEN || github.token }}
          persist-credentials: false
          path: .swanbed
      # Restored and saved in two steps, so that a missed expectation does not cost the build.
      - uses: actions/cache/restore@v5
        id: kernel
        with:
          path: /var/tmp/cache/swanbed
          key: swanbed-kernel-${{ hashFiles('.swanbed/testbed/virtual/kernel_recipe/*') }}
      - run: .swanbed/scripts/swanbed kernel
      - uses: actions/cache/save@v5
        if: steps.kernel.outputs.cache-hit != 'true'
        with:
          path: /var/tmp/cache/swanbed
          key: ${{ steps.kernel.outputs.cache-primary-key }}
      - run: .swanbed/scripts/swanbed run scenario.yaml --clock virtual --out results --junit junit.xml
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: results
          path: |
            results
            junit.xml
