"""Speed against the peers, in one run and on the same cores. See `docs/benchmarks.md`."""
