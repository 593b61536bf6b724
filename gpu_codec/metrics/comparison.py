"""`compare`: a stream beside its source, frame by frame and overall."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence, Sized
from contextlib import AbstractContextManager, ExitStack, nullcontext
from itertools import islice
from typing import Any

from gpu_codec import clip
from gpu_codec.clip import Clip
from gpu_codec.errors import FrameError, SettingsError
from gpu_codec.frame import MAX_UPSAMPLE, Frame
from gpu_codec.metrics.correspondence import WrongSource
from gpu_codec.metrics.dense import INTERPOLATION
from gpu_codec.metrics.group import POINTWISE, UNORDERED, Group, Measurement
from gpu_codec.metrics.scale import decibels
from gpu_codec.takes import is_clip

METRICS = (*POINTWISE, *UNORDERED)
CHEAP_METRICS = POINTWISE
PAPER_MEGABIT = 1024**2

Source = str | os.PathLike[str] | Iterable[Frame]


def compare(
    source: Source,
    stream: clip.Target | Clip,
    metrics: Collection[str] = METRICS,
    *,
    frames: slice | None = None,
    progress: Callable[[range], Iterable[int]] = iter,
) -> dict[str, Any]:
    """The distortions and rates of a .dpc file, as the dict that `compare --json` prints.

    source: frames, a .dpc file, or whatever `read_frames` takes. If they are not what the stream
        was made from, `WrongSource` is raised.
    metrics: any of `METRICS`. Where none of them applies, matching and projection stand in.
    frames: which to measure. The source may then end anywhere after them.
    progress: wraps the range of frames, as `tqdm` does.
    """
    metrics = [metrics] if isinstance(metrics, str) else list(metrics)
    if not metrics or not set(metrics) <= set(METRICS):
        raise SettingsError(f"metrics must be among {', '.join(METRICS)}, not {metrics}")
    with ExitStack() as stack:
        coded = stream if isinstance(stream, Clip) else stack.enter_context(clip.open(stream))
        chosen = range(len(coded))[frames or slice(None)]
        if not chosen or chosen.step != 1:
            raise SettingsError(f"there is no run of frames to compare in {coded.name}")
        if not _holds_frames(source):
            source = stack.enter_context(open_source(source, coded))
        measured = dict(_measure(source, coded, chosen, frames is None, metrics, progress))
    per_frame = [
        {"frame": index, "keyframe": each.packet.keyframe, **_summary([each])}
        for index, each in measured.items()
    ]
    notes = dict.fromkeys(note for each in measured.values() for note in each.notes)
    overall = _summary(list(measured.values()))
    for name in METRICS:
        count = sum(frame[name] is not None for frame in per_frame)
        if 0 < count < len(per_frame):
            notes[f"{name} covers the {count} of {len(per_frame)} frames that it applies to"] = None
    return {"frames": len(measured), **overall, "notes": list(notes), "per_frame": per_frame}


def open_source(
    source: Any, stream: Clip, allow_outside: bool = False
) -> AbstractContextManager[Iterable[Frame]]:
    """The .dpc file that a stream was made from, or its files as finely as the dense cloud needs.

    The reader bakes several materials into samples, so their detail is fixed here.
    """
    from gpu_codec.formats import read_frames

    paths = source if isinstance(source, list | tuple) else [source]
    if len(paths) == 1 and is_clip(paths[0]):
        return clip.open(paths[0], backend=stream.backend)
    headers = [stream.packet(index).header for index in stream.keyframes]
    upsample = max((header.upsample for header in headers if header), default=0)
    finer = upsample * min(INTERPOLATION, MAX_UPSAMPLE // upsample) if upsample else None
    color = any(header.has_colors for header in headers if header)
    return nullcontext(
        read_frames(source, finer, color=color, allow_outside=allow_outside, read_ahead=1)
    )


def _holds_frames(source: Any) -> bool:
    named = source[0] if isinstance(source, list | tuple) and source else source
    return not isinstance(named, str | os.PathLike)


def _measure(
    source: Any,
    stream: Clip,
    chosen: range,
    is_whole: bool,
    metrics: Collection[str],
    progress: Callable[[range], Iterable[int]],
) -> Iterator[tuple[int, Measurement]]:
    def miscounted(count: int | str) -> WrongSource:
        return WrongSource(
            f"the source has {count} frames, and {stream.name} has {len(stream)}. "
            "If they start together, choose the frames to compare"
        )

    if isinstance(source, Sized) and (
        len(source) < chosen.stop or (is_whole and len(source) > chosen.stop)
    ):
        raise miscounted(len(source))
    key = max((index for index in stream.keyframes if index <= chosen.start), default=0)
    originals = iter(source[key:]) if isinstance(source, Sequence) else islice(source, key, None)
    for index in progress(range(key, chosen.stop)):
        if (original := next(originals, None)) is None:
            raise miscounted(f"fewer than {index + 1}")
        if not isinstance(original, Frame):
            raise FrameError(f"the source must hold frames, not {type(original).__name__}")
        packet, decoded = stream.packet(index), stream[index].to_host()
        name = source.paths[index] if hasattr(source, "paths") else f"source frame {index}"
        try:
            if packet.keyframe:
                group = Group(packet, original, decoded)
            if index in chosen:
                yield index, group.measure(packet, original, decoded, metrics)
        except FrameError as error:
            raise FrameError(f"{name}: {error}") from None
        except WrongSource as error:
            raise WrongSource(
                f"{name} is not the source of frame {index} of {stream.name}: {error}. "
                "Give the frames that were encoded, in the same order and units"
            ) from None
    if is_whole and next(originals, None) is not None:
        raise miscounted(f"more than {len(stream)}")


def _summary(frames: Sequence[Measurement]) -> dict[str, Any]:
    """Errors are averaged over frames before they become decibels. Hausdorff's take the worst."""
    gathered: dict[tuple[str, ...], list[float]] = {}
    for frame in frames:
        for path, errors in frame.errors.items():
            for channel, error in errors.items():
                gathered.setdefault((*path, channel), []).append(error)
    summary: dict[str, Any] = {}
    for (*names, channel), values in gathered.items():
        place = summary
        for name in names:
            place = place.setdefault(name, {})
        place[channel] = decibels(
            max(values) if "hausdorff" in names else sum(values) / len(values)
        )
    return dict.fromkeys(METRICS) | summary | {"rate": _rates(frames)}


def _rates(frames: Sequence[Measurement]) -> dict[str, Any]:
    """Packet headers count as geometry."""
    total = 8 * sum(len(frame.packet) for frame in frames)
    color = 8 * sum(frame.packet.sizes["color"] for frame in frames)
    seconds, voxels = sum(1 / frame.fps for frame in frames), sum(frame.voxels for frame in frames)
    return {"voxels": voxels} | {
        name: {
            "bits": bits,
            "mbps": bits / PAPER_MEGABIT / seconds,
            "bpv": bits / voxels if voxels else None,
        }
        for name, bits in (("geometry", total - color), ("color", color), ("total", total))
    }
