"""What the codec did to a sequence: the distortions and rates of the paper's section 6."""

from gpu_codec.metrics.comparison import CHEAP_METRICS, METRICS, compare, open_source
from gpu_codec.metrics.correspondence import WrongSource, restore_order
from gpu_codec.metrics.scale import LOSSLESS

__all__ = [
    "CHEAP_METRICS",
    "LOSSLESS",
    "METRICS",
    "WrongSource",
    "compare",
    "open_source",
    "restore_order",
]
