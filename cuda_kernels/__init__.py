"""The `cuda` backend: kernels in .cu files, and the CuPy code that launches them."""
