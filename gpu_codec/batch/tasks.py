"""What workers do. Only paths, plans and reports go in and out; any task can be run twice.

A short take is one task, `begin`. A long one is `begin`, an `encode_part` for each run of groups,
and `publish`.
"""

import copy
import hashlib
import json
import math
import os
import threading
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from gpu_codec.backend import core_count, load_backend
from gpu_codec.batch.errors import ClusterError
from gpu_codec.batch.identity import codec_version, worker_name
from gpu_codec.batch.inputs import Job
from gpu_codec.batch.report import TakeReport, check_ownership, load_report, save_report
from gpu_codec.bitstream.container import FileReader, FileWriter
from gpu_codec.bitstream.key_header import NO_LIMITS
from gpu_codec.errors import CodecWarning, FrameError
from gpu_codec.intake import Intake
from gpu_codec.lattice import Lattice
from gpu_codec.takes import Recipe, Take, open_take

MAX_PART_FRAMES = 120
"""A part is at most this long, or else one group. It bounds the work that a lost worker costs."""


@dataclass(frozen=True)
class Order:
    """One take, and all that its tasks have in common."""

    job: Job
    recipe: Recipe
    backend: str
    output: Path
    scratch: Path  # the take's own folder. The driver removes it, which also stops its tasks
    force: bool
    sharers: int  # how many tasks run at once on one host


@dataclass(frozen=True)
class Plan:
    take: Take
    fingerprint: str
    parts: list[range]
    lattice: Lattice | None
    lattice_frame: int  # the frame that sets it
    warnings: list[str]


class Part(NamedTuple):
    path: Path
    seconds: float
    backend: str
    worker: str
    warnings: list[str]
    side_files: dict[str, str]  # the stamp of each, from before it was read


def check_worker(scratch: Path, backend: str) -> None:
    """Raise if this worker can do none of a run's tasks."""
    _check_visible(scratch, scratch.parent)
    load_backend(backend, 1)


def begin(order: Order, ways: int) -> TakeReport | Plan:
    """Skip the take, encode it whole, or plan about `ways` parts."""
    source = Path(order.job.source)
    _check_visible(order.scratch, order.output.parent)
    _check_visible(next(path for path in (source, *source.parents) if not _is_pattern(path)))
    with _collecting_warnings() as said:
        take = open_take(order.job.inputs, order.recipe)
        fingerprint = _fingerprint(take)
        if not order.force and (earlier := _finished(order, fingerprint)):
            return earlier
        parts = split(take.count, take.settings.gof, ways) if take.recipe.is_splittable else []
        if len(parts) > 1:
            return Plan(take, fingerprint, parts, *_settle_lattice(take), said)
    plan = Plan(take, fingerprint, [range(take.count)], None, 0, said)
    return publish(order, plan, [encode_part(order, plan, plan.parts[0])])


def split(count: int, gof: int, ways: int) -> list[range]:
    """Runs of whole groups."""
    groups = min(math.ceil(count / gof / ways), max(MAX_PART_FRAMES // gof, 1))
    return [range(count)[start : start + groups * gof] for start in range(0, count, groups * gof)]


def encode_part(order: Order, plan: Plan, part: range) -> Part:
    """Write the part as a .dpc file of its own, in the scratch folder."""
    started, take = time.perf_counter(), copy.copy(plan.take)
    _check_visible(order.scratch, order.output.parent)
    _check_visible(take.paths[0])
    threads = take.settings.threads or max(core_count() // order.sharers, 1)
    take.settings = replace(take.settings, threads=threads)
    lattice = plan.lattice if part.start > plan.lattice_frame else None
    path, index = _draft(order), part.start
    statuses: dict[Path, os.stat_result] = {}
    with _collecting_warnings() as said, path.open("xb") as file:
        frames = take.frames(order.backend, part, statuses.setdefault)
        with take.writer(file, order.backend, part.start, lattice) as out:
            try:
                for packet in out.encoder.encode_all(frames):
                    out.write_packet(packet)
                    index += 1
                    if not path.exists():
                        raise ClusterError(f"{order.scratch} was removed during the run")
            except FrameError as error:
                raise FrameError(f"{take.place(index)}: {error}") from None
    seconds = time.perf_counter() - started
    side_files = {str(name): _stamp(status) for name, status in statuses.items()}
    return Part(path, seconds, out.encoder.backend, worker_name(), said, side_files)


def publish(order: Order, plan: Plan, parts: list[Part]) -> TakeReport:
    """Join the parts, and give the file its name."""
    whole = parts[0].path if len(parts) == 1 else _joined(parts, plan.take, _draft(order))
    with whole.open("r+b") as file:
        os.fsync(file.fileno())
    said = plan.warnings + [text for part in parts for text in part.warnings]
    report = TakeReport(
        order.job.name,
        order.job.source,
        str(order.output),
        "done",
        frames=plan.take.count,
        bytes=whole.stat().st_size,
        seconds=round(sum(part.seconds for part in parts), 3),
        backend="+".join(sorted({part.backend for part in parts})),
        parts=len(parts),
        workers=sorted({part.worker for part in parts}),
        warnings=list(dict.fromkeys(said)),
    )
    evidence = {
        "codec": codec_version(),
        "recipe": _described(plan.take.recipe),
        "sha256": _digest(whole),
        "fingerprint": plan.fingerprint,
        "side_files": {
            name: stamp for part in reversed(parts) for name, stamp in part.side_files.items()
        },
    }
    if not order.force:
        check_ownership(order.output, order.job.source)  # again: another run may share the folder
    # The report goes first. It counts for nothing until the file with its digest is there.
    save_report(report, evidence, _draft(order))
    whole.replace(order.output)
    return report


def _joined(parts: list[Part], take: Take, path: Path) -> Path:
    with path.open("xb") as target:
        writer, count = FileWriter(target, take.metadata), 0
        for part in parts:
            with part.path.open("rb") as file:
                reader = FileReader(file, NO_LIMITS)
                for entry in reader.entries():
                    writer.write(reader.read(entry))  # which checks each packet's checksum
                    count += 1
        writer.finish()
    if count != take.count:
        raise ClusterError(
            f"the parts hold {count} of {take.count} frames on {worker_name()}. "
            "Does the shared file system show a closed file whole to every host?"
        )
    return path


def _settle_lattice(take: Take) -> tuple[Lattice | None, int]:
    """The lattice that an encoder would choose, and the frame at which it would."""
    intake = Intake(take.settings, load_backend("native", 1), take.lattice)
    index = -1
    while intake.lattice is None and index + 1 < take.count:
        index += 1
        try:
            intake.admit(*take.frames("native", range(index, index + 1)))
        except FrameError as error:
            raise FrameError(f"{take.place(index)}: {error}") from None
    return intake.lattice, index


def _finished(order: Order, fingerprint: str) -> TakeReport | None:
    """An earlier run's report, if its input, its settings and its output are all unchanged."""
    earlier, evidence = load_report(order.output)
    if earlier is None or evidence.get("fingerprint") != fingerprint:
        return None
    try:
        side_files = evidence["side_files"]
        if _stamps(map(Path, side_files)) != side_files:
            return None
        if _digest(order.output) != evidence["sha256"]:
            return None
    except (OSError, KeyError):
        return None
    return replace(earlier, name=order.job.name, output=str(order.output), status="skipped")


def _described(recipe: Recipe) -> dict[str, Any]:
    """The choices that decide the bytes."""
    choices = asdict(recipe)
    del choices["limits"], choices["settings"]["threads"]
    return choices


def _fingerprint(take: Take) -> str:
    """The first frame's side files are looked for anew, to notice a texture that has turned up."""
    stamps = _stamps(path.resolve() for path in [*take.paths, *take.side_files(0)])
    text = json.dumps([_described(take.recipe), stamps], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def _stamps(paths: Iterable[Path]) -> dict[str, str]:
    return {str(path): _stamp(path.stat()) for path in paths}


def _stamp(status: os.stat_result) -> str:
    """Size and times. The time of change catches a copy that kept its source's other time."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _draft(order: Order) -> Path:
    """A fresh name, since a worker that was given up for lost may still be writing."""
    return order.scratch / f"{uuid.uuid4().hex}.part"


def _is_pattern(path: Path) -> bool:
    return any(char in str(path) for char in "*?[%")


def _check_visible(path: Path, called: Path | None = None) -> None:
    if not path.exists():
        raise ClusterError(
            f"worker {worker_name()} cannot see {called or path}. "
            "It must be on a shared file system, at the path that the driver has"
        )


_collector = threading.local()


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """The codec's warnings on this thread. `catch_warnings` would mix those of a worker's tasks."""
    if not hasattr(warnings.showwarning, "collects"):
        show_elsewhere = warnings.showwarning

        def show(message: Warning | str, *rest: Any, **named: Any) -> None:
            said = getattr(_collector, "said", None)
            if said is None or not isinstance(message, CodecWarning):
                show_elsewhere(message, *rest, **named)
            else:
                said.append(str(message))

        show.collects = True  # type: ignore[attr-defined]
        warnings.showwarning = show
        warnings.simplefilter("always", CodecWarning)
    _collector.said = []
    try:
        yield _collector.said
    finally:
        _collector.said = None
