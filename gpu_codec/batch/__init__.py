"""Bulk transcoding on Dask. docs/batch.md is the manual.

inputs   finds the takes and names their outputs      on the driver
local    starts a cluster on this machine              on the driver
cluster  checks any cluster, and sends it tasks       on the driver
driver   keeps each worker supplied with a task       on the driver
tasks    plans, encodes and joins a take's parts      on workers
report   what was made, and from what                 beside each output
"""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from gpu_codec.batch.errors import ClusterError
from gpu_codec.batch.report import TakeReport
from gpu_codec.errors import require
from gpu_codec.settings import Settings

if TYPE_CHECKING:
    from distributed import Client

    from gpu_codec.batch.driver import Progress

__all__ = ["ClusterError", "TakeReport", "batch"]


def batch(
    inputs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    backend: str = "auto",
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    force: bool = False,
    on_progress: "Callable[[Progress], None] | None" = None,
    **reading: Any,
) -> list[TakeReport]:
    """Encode every take in `inputs` into the folder `output`, and report on each in their order.

    A take that fails has an `error` in its report, and raises nothing.

    inputs: sequences, .dpc files, folder trees of either, globs or manifests.
    scheduler: the address of a Dask scheduler, or a `Client`. None starts a local cluster.
    workers: the size of that local cluster. None means one for each GPU, or else each core.
    force: encode finished takes again, and replace outputs that came from elsewhere.
    reading: upsample, color, allow_outside, track, tolerance, keep_fps or limits; see `Recipe`.
    """
    require("distributed", "batch", "batch")
    from gpu_codec.batch.driver import transcode
    from gpu_codec.takes import Recipe

    return transcode(
        [inputs] if isinstance(inputs, str | os.PathLike) else inputs,
        output,
        Recipe(settings or Settings(), **reading),
        backend=backend,
        scheduler=scheduler,
        workers=workers,
        force=force,
        on_progress=on_progress or (lambda _: None),
    )
