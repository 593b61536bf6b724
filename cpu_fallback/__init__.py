"""The backends that need no GPU: `reference` in NumPy, and `native` in C++."""
