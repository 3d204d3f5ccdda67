"""Speed measurements. `make bench` runs them all; docs/performance.md has the method."""

import os

# Before NumPy loads, and for every process that a benchmark starts.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
