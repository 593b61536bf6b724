"""Entropy coders. They run on the host, in C++, with the GIL released."""
