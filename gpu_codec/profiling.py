"""Named stages, for Nsight through NVTX and for `--stats` through the host's clock.

The backends mark stages too and import nothing from here, so the code lives with them.
"""

from cpu_fallback.ranges import DOMAIN, record_stages, stage

__all__ = ["DOMAIN", "record_stages", "stage"]
