"""The `numpy` backend: the plain version, which the other two must match bit for bit."""
