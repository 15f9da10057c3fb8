"""Thin commands: parse, call the library, print."""

import os

# Peatwatch shares out the cores itself. OpenBLAS would start a thread for each as NumPy and SciPy
# load, and each of those spins for a tenth of a second.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
