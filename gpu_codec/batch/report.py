"""The JSON file beside each output: what became of its take, and what a later run compares."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from gpu_codec.errors import CodecError

SUFFIX = ".json"


@dataclass(slots=True)
class TakeReport:
    """What became of one take. A skipped take has the figures of the run that encoded it."""

    name: str
    input: str
    output: str
    status: Literal["done", "skipped", "failed"]
    error: str | None = None
    frames: int = 0
    bytes: int = 0
    seconds: float = 0  # spent encoding, summed over the workers
    backend: str | None = None  # such as "cuda+native", if its parts had different ones
    parts: int = 0
    workers: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def report_path(output: Path) -> Path:
    return output.with_name(output.name + SUFFIX)


def load_report(output: Path) -> tuple[TakeReport | None, dict[str, Any]]:
    """The report beside `output`, and the evidence saved with it. None if it is not sound."""
    try:
        saved = json.loads(report_path(output).read_bytes())
        evidence = dict(saved.pop("evidence"))
        return TakeReport(**saved), evidence
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None, {}


def save_report(report: TakeReport, evidence: dict[str, Any], draft: Path) -> None:
    """Write the report whole or not at all, by way of `draft` on the same file system."""
    target = report_path(Path(report.output))
    draft.write_text(json.dumps(asdict(report) | {"evidence": evidence}, indent=2) + "\n")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft.replace(target)


def check_ownership(output: Path, source: str) -> None:
    """Raise if `output` exists, unless an earlier run made it from `source`."""
    if not os.path.lexists(output):
        return
    earlier, _ = load_report(output)
    if earlier is None or earlier.input != source:
        origin = f"was made from {earlier.input}" if earlier else "has no report beside it"
        raise CodecError(
            f"{output} exists and {origin}. Write to another folder, or pass --force to replace it"
        )
