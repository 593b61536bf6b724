"""Point clouds and untracked meshes to tracked triangle clouds (the paper's section 3.2.1)."""

from gpu_codec.convert.tracking.tracker import track

__all__ = ["track"]
