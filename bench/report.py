"""Repeats the paper's experiments on any sequences, and writes them up as results.md with plots."""

import re
import shlex
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import click

import gpu_codec
from bench import clips, report_plots, report_runs
from bench import report_tables as tables
from bench.captures import data_folder
from bench.report_runs import Study


class Section(NamedTuple):
    title: str
    text: str
    table: Callable[[Study], tables.Cells] | None = None
    headings: tuple[str, ...] = ()
    figure: str | None = None


INTRODUCTION = """# Results

The experiments of Chou, Pavez, de Queiroz and Ortega, "Dynamic Polygon Clouds" (arXiv 1610.00402),
repeated with both profiles, and with Draco for each mesh and x264 or x265 for its texture. One
command writes this page and its plots. It takes any sequence in place of these. Nothing is timed,
so the figures repeat on any machine.

```sh
{command}
```"""

SECTIONS = [
    Section(
        "Conditions",
        f"""Each sequence is scaled into the unit cube and coded at depth {clips.DEPTH}, as one
group while its mesh lasts. A point cloud is tracked first, and the tracked frames are the source.

- Rates are kbit per frame, in SI units, key frame included. Packet headers count as geometry.
- Geometry PSNR is over vertices. Rounding to depth 10 gives 71.0 dB, or a little more or less on a
  capture that was quantized before.
- Color PSNR is (6 Y + U + V) / 8 over the source's samples, which the video codecs can be held to
  as well. The paper plots luma over voxels, which leaves out the loss from averaging into voxels.
- BD is the Bjøntegaard change in bits at equal PSNR, over the range that two curves share.
- Draco runs at level 7 and is given no UVs, which favors it: its texture would need them.
- x264 (veryfast, zerolatency) and x265 (medium) code 4:2:0 with no B frames, tuned for PSNR. They
  take part if every frame has one texture, of the same even size.
- All-intra coding, point clouds, and Draco at other depths are measured on at most
  {report_runs.SPARSE_FRAMES} evenly spaced frames.""",
        tables.sequence,
        ("",),
    ),
    Section(
        "The paper's claims",
        """Measured with `baseline`. The paper's own captures are not public, so a claim that fails
here may well hold on them. They have 20,000 to 33,000 faces over 411,000 to 561,000 voxels, and
their key frames cost 7 to 9 bits a face. `baseline` deflates faces in the order given, so its lead
over an octree depends on that order and on the faces' size: see the last row above.""",
        tables.claims,
        ("Claim", "Counts as held if"),
    ),
    Section(
        "Rate and distortion",
        """Geometry runs over motion steps 0.5 to 8, or Draco's depths 8 to 11. Color runs over
steps 4 to 64, or QP 20 to 36. "Both" adds the geometry at motion step 1, or Draco's at depth 10,
whose qualities differ as the per-frame plots show. `gpu-codec encode` uses color depth 11 by
default. The table is in kbit per frame.""",
        tables.rates,
        ("Rate of", "Codec"),
        "curves",
    ),
    Section(
        "Savings",
        """BD over the curves above. A negative figure means fewer bits. It is a mean over the
shared range: where two curves cross, the plots show which is better at what quality.""",
        tables.savings,
        ("Bits of", "Codec", "Against"),
    ),
    Section(
        "All intra against inter",
        "The change in bits when frames are predicted. The geometry curves above show both too.",
        tables.prediction,
        ("Bits of", "Profile"),
        "intra",
    ),
    Section(
        "Key step against predicted step",
        """Predicted frames have color steps of 8, 16 and 32, and the key frame a multiple of that.
The table gives BD against equal steps.""",
        tables.key_steps,
        ("Profile", "Key step / predicted step"),
        "steps",
    ),
    Section(
        "Bits and error per frame",
        "At motion step 1, and color step 16 or QP 30. The codecs' qualities are not matched.",
        figure="frames",
    ),
    Section(
        "Triangle clouds against point clouds",
        """The same frames as voxelized point clouds, coded with an octree and RAHT. The table gives
geometry in bits per voxel.""",
        tables.representations,
        ("Profile", "Coded as"),
        "points",
    ),
    Section(
        "The four metrics",
        f"""What [`gpu-codec compare`](metrics.md) gives for `baseline` on frame
{report_runs.METRIC_FRAME}, or the last of a shorter sequence.""",
        figure="metrics",
    ),
]


def load_study(source: str, count: int, upsample: int) -> Study:
    """`source` is a path, the name of a capture, or "generated"."""
    folder = data_folder()
    is_named = source == clips.GENERATED or (folder and (folder / f"{source}.tar.xz").exists())
    frames = clips.load(source if is_named else str(Path(source).absolute()), count, upsample)
    if any(frame.faces is None for frame in frames):
        frames = list(gpu_codec.track(frames, clips.DEPTH, upsample=upsample))
        for frame in frames:  # a fitted mesh may reach just past its points
            frame.vertices = frame.vertices.clip(0, 1 - 1e-6)
    if len(frames) < 2 or not all(len(frame.faces) for frame in frames):
        raise click.ClickException(f"{source}: the report needs two frames or more, none empty")
    return Study(re.sub(r"[^\w.-]+", "_", Path(source).absolute().name), frames)


@click.command()
@click.argument("sources", nargs=-1, metavar="[SEQUENCE]...")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="out/report",
    show_default=True,
    help="The folder for results.md and results/*.svg.",
)
@click.option("--frames", type=click.IntRange(2), default=clips.FRAMES, show_default=True)
@click.option("--upsample", type=click.IntRange(1, 16), default=clips.UPSAMPLE, show_default=True)
def main(sources: tuple[str, ...], output: Path, frames: int, upsample: int) -> None:
    """Repeat the paper's experiments. A SEQUENCE is a path, a capture's name, or "generated"."""
    warnings.simplefilter("ignore", gpu_codec.CodecWarning)
    sources = sources or (clips.default_clip(),)
    columns: dict[str, dict[str, tables.Column]] = defaultdict(dict)
    pictures: dict[str | None, list[str]] = defaultdict(list)
    names: list[str] = []
    for source in sources:
        try:
            study = load_study(source, frames, upsample)
        except gpu_codec.CodecError as error:
            raise click.ClickException(str(error)) from None
        name = f"{study.name}-{len(names) + 1}" if study.name in names else study.name
        names.append(name)
        (output / "results").mkdir(parents=True, exist_ok=True)
        for figure, panels in report_plots.figures(study):
            path = f"results/{name}-{figure}.svg"
            report_plots.draw(name, panels, output / path)
            titles = "; ".join(panel.title for panel in panels)
            pictures[figure].append(f"![{name}: {titles}]({path})")
            click.echo(output / path)
        for section in SECTIONS:
            if section.table:
                columns[section.title][name] = dict(section.table(study))

    options = ["--frames", str(frames), "--upsample", str(upsample), "-o", output.as_posix()]
    parts = [
        INTRODUCTION.format(command=f"python -m bench.report {shlex.join([*sources, *options])}")
    ]
    for title, text, _, headings, figure in SECTIONS:
        if any(body := [tables.markdown(headings, columns[title]), *pictures[figure]]):
            parts += [f"## {title}", text, *filter(None, body)]
    (output / "results.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    click.echo(output / "results.md")


if __name__ == "__main__":
    main()
