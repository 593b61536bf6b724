"""The real captures that tests and benchmarks use. They are not part of the project."""

import os
import tarfile
import tempfile
from pathlib import Path

VARIABLE = "GPU_CODEC_DATA"
UNSET = f"{VARIABLE} does not name the folder of real captures"


def data_folder() -> Path | None:
    """The folder of archives, or None if the user has named none."""
    return Path(os.environ[VARIABLE]) if os.environ.get(VARIABLE) else None


def capture(name: str) -> Path:
    """The folder that holds one capture's files, unpacked once to the user's cache."""
    folder = data_folder()
    if folder is None:
        raise SystemExit(UNSET)
    archive = folder / f"{name}.tar.xz"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gpu-codec")
    unpacked = cache / f"{name}-{archive.stat().st_size}"
    if not unpacked.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch, tarfile.open(archive) as members:
            # Filters came with Python 3.11.4, and Debian 12 has 3.11.2.
            members.extraction_filter = getattr(tarfile, "data_filter", None)
            members.extractall(scratch)
            if not unpacked.exists():  # another process may have been faster
                Path(scratch, name).rename(unpacked)
    return unpacked
