import gc
import os
from pathlib import Path

import jax
import matplotlib
from hypothesis import settings

matplotlib.use("Agg")

# Most of the suite's time is compilation. These flags make it three times quicker, and the workers and later runs share
# it. With XLA_FLAGS="" the tests use the compiler as users do.
FLAGS = "backend_optimization_level=0", "cpu_parallel_codegen_split_count=1", "cpu_opt_preset=FAST_COMPILE"
os.environ.setdefault("XLA_FLAGS", " ".join(f"--xla_{flag}" for flag in FLAGS))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which already fill the cores
jax.config.update("jax_compilation_cache_dir", str(Path(__file__).parents[1] / ".cache" / "jax"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
gc.set_threshold(100_000)  # tracing makes objects by the million, and each full collection walks JAX's caches

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
