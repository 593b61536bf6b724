"""The report of `bench.speed`, as Markdown."""

from collections.abc import Iterable, Iterator
from typing import Any

Report = dict[str, Any]
ENTROPY = ("color entropy", "motion entropy", "geometry entropy")


def markdown(report: Report) -> str:
    clip, machine, psnr = report["clip"], report["hardware"], report["PSNR"]
    heading = (
        f"`{clip['name']}`: {clip['frames']} frames of {clip['faces']:,} faces, or clouds of "
        f"{clip['points']:,} points. {machine['cpu']}, {machine['threads']} threads; "
        f"{'; '.join(machine['gpus']) or 'no GPU'}; {machine['system']}.\n"
        f"Color comes back at {psnr['color']:.1f} dB, "
        f"and from x264 at {psnr['peer color']:.1f} dB; geometry at {psnr['geometry']:.1f} dB.\n"
    )
    return "\n".join([heading, *(_table(rows(report)) for rows in (_times, _ratios, _stages))])


def _table(rows: Iterable[Iterable[str]]) -> str:
    head, *body = map(list, rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])


def _peer(runs: Report, name: str) -> Report:
    task = name.partition("/")[2]
    return runs[f"peer/{task[:6]}{' clouds' if 'clouds' in task else ''}"]


def _times(report: Report) -> Iterator[list[str]]:
    yield [
        "ms a frame",
        "Mean",
        "Key frame",
        "Median",
        "Worst of the rest",
        "Speed ÷ peer's",
        "kbit a frame",
    ]
    for name, run in report["runs"].items():
        who, _, task = name.partition("/")
        who = f"`{who}`" if who != "peer" else "Draco" if "clouds" in task else "Draco + x264"
        yield [
            f"{who}: {task}",
            *(f"{run[figure]:.1f}" for figure in ("mean", "key", "median", "worst later")),
            f"{_peer(report['runs'], name)['mean'] / run['mean']:.2f}",
            f"{run['bytes'] * 8 / 1000 / len(run['frames']):.0f}" if run["bytes"] else "",
        ]


def _ratios(report: Report) -> Iterator[list[str]]:
    runs = report["runs"]
    peer, native, numpy = (runs[f"{who}/encode"] for who in ("peer", "native", "numpy"))
    alone = runs["native/encode, one thread"]

    def entropy(stages: dict[str, float]) -> str:
        spent = sum(stages.get(name, 0) for name in ENTROPY)
        return f"{spent / peer['mean']:.3f} ({spent:.1f} ms)"

    yield ["Encoding", "Ratio"]
    yield ["`native` key frame ÷ the peer's mean frame", f"{native['key'] / peer['mean']:.2f}"]
    yield [
        "Entropy coding of a predicted frame, on one thread ÷ the same",
        entropy(alone["later stages"]),
    ]
    yield ["Entropy coding of a key frame, on one thread ÷ the same", entropy(alone["key stages"])]
    yield ["`native` speed on all threads ÷ on one", f"{alone['mean'] / native['mean']:.2f}"]
    shared = native["frames"][: len(numpy["frames"])]
    yield [
        f"`native` speed ÷ `numpy`'s, over {len(shared)} frames",
        f"{sum(numpy['frames']) / sum(shared):.1f}",
    ]
    for backend, found in report["footprints"].items():
        one, many = found["one copy"], found["copies"]
        yield [f"`{backend}` time, ten copies ÷ one", f"{many['ms'] / one['ms']:.1f}"]
        for memory in (name for name in one if name.endswith("MB")):
            whole = f"{found['whole'][memory]:.0f} {memory}"
            yield [
                f"`{backend}` peak memory ({whole} for the clip), ten copies ÷ one",
                f"{many[memory] / one[memory]:.1f}",
            ]


def _stages(report: Report) -> Iterator[list[str]]:
    columns = {
        f"`{backend}` {task}, {kind}": report["runs"][f"{backend}/{task}"][stages]
        for backend in report["footprints"]
        for task in ("encode", "decode")
        for kind, stages in (("key", "key stages"), ("predicted", "later stages"))
    }
    yield ["Host ms by stage", *columns]
    for name in dict.fromkeys(name for stages in columns.values() for name in stages):
        if name not in ("encode", "decode", "write packet"):  # these hold the others
            yield [
                name,
                *(f"{stages[name]:.1f}" if name in stages else "" for stages in columns.values()),
            ]
