"""Speed against the peers, in one run and on the same cores. See `docs/benchmarks.md`."""

import os

# Some rows start a process of their own, which has to find room on a GPU, and nothing compiled.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
