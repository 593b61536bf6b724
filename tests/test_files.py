"""The .dpc file: whole, cut off, damaged, and through a pipe."""

import errno
import io
import warnings

import pytest

import gpu_codec
from gpu_codec import CodecWarning, Decoder, FrameError, Settings, StreamError
from tests import clips


class Pipe(io.BytesIO):
    def seekable(self):
        return False


@pytest.fixture(scope="module")
def take():
    """A file's bytes, its frames, and where each packet ends."""
    file, ends = io.BytesIO(), []
    with gpu_codec.open(file, "w", Settings(gof=3), metadata={"units": "m"}) as out:
        for frame in clips.knot(8, 18, 1):
            out.write(frame)
            ends.append(out.size)
    return file.getvalue(), list(gpu_codec.open(io.BytesIO(file.getvalue()))), ends


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]


def test_a_file_is_a_sequence(take, tmp_path):
    data, frames, _ = take
    (tmp_path / "take.dpc").write_bytes(data)
    with gpu_codec.open(tmp_path / "take.dpc") as clip:
        assert (len(clip), clip.keyframes, clip.metadata) == (8, [0, 3, 6], {"units": "m"})
        order = [5, 5, 0, -1, 4, 1, 2, 3]
        clips.assert_same_frames([clip[at] for at in order], [frames[at] for at in order])
        clips.assert_same_frames(clip[1:6:2], frames[1:6:2])
        with pytest.raises(IndexError):
            clip[8]


def test_write_all_gives_the_same_file(take):
    file = io.BytesIO()
    with gpu_codec.open(file, "w", Settings(gof=3), metadata={"units": "m"}) as out:
        out.write_all(clips.knot(8, 18, 1))
    assert file.getvalue() == take[0]


def test_frames_before_a_bad_one_are_kept():
    file = io.BytesIO()
    with pytest.raises(FrameError), gpu_codec.open(file, "w") as out:
        out.write_all([*clips.knot(2), "not a frame"])
    assert len(gpu_codec.open(io.BytesIO(file.getvalue()))) == 2


def test_seeking_decodes_one_group_at_most(take, monkeypatch):
    decoded, decode = [], Decoder.decode
    monkeypatch.setattr(
        Decoder,
        "decode",
        lambda self, packet: (decoded.append(packet.number), decode(self, packet))[1],
    )
    clip = gpu_codec.open(io.BytesIO(take[0]))
    _ = clip[4], clip[5], clip[1]
    assert decoded == [3, 4, 5, 0, 1]


def test_a_pipe_is_read_no_further_than_the_frame_at_hand(take):
    data, frames, ends = take
    pipe = Pipe(data)
    for at, frame in enumerate(gpu_codec.open(pipe)):
        assert pipe.tell() == ends[at]
        clips.assert_same_frames([frame], [frames[at]])
    assert pipe.tell() == len(data)


def test_a_file_cut_anywhere_opens_with_every_whole_frame(take):
    data, _, ends = take
    for size in [*range(40, len(data), 37), *ends, *range(ends[-1], len(data))]:
        with pytest.warns(CodecWarning, match="cut off|index is damaged"):
            assert len(gpu_codec.open(io.BytesIO(data[:size]))) == sum(end <= size for end in ends)


def test_a_full_disk_keeps_the_frames_before_it(take):
    class Disk(io.BytesIO):
        def write(self, data):
            if self.tell() == take[2][4] + 9:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[: take[2][4] + 9 - self.tell()])

    disk = Disk()
    with (
        pytest.raises(OSError, match="No space"),
        gpu_codec.open(disk, "w", Settings(gof=3), metadata={"units": "m"}) as out,
    ):
        out.write_all(clips.knot(8, 18, 1))
    with pytest.warns(CodecWarning, match="cut off after 5"):
        clips.assert_same_frames(list(gpu_codec.open(io.BytesIO(disk.getvalue()))), take[1][:5])


@pytest.mark.parametrize("kind", ["indexed", "unindexed", "pipe"])
@pytest.mark.parametrize("offset", [0, 3, 20], ids=["magic", "size", "body"])
@pytest.mark.parametrize(("frame", "lost"), [(3, [3, 4, 5]), (4, [4, 5])])
def test_damage_costs_the_rest_of_its_group_and_is_named(take, kind, offset, frame, lost):
    data, frames, ends = take
    data = flipped(data, ends[frame - 1] + offset)
    file = (
        Pipe(data)
        if kind == "pipe"
        else io.BytesIO(data if kind == "indexed" else data[: ends[-1]])
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        clip = gpu_codec.open(file)
        clips.assert_same_frames(
            list(clip), [each for at, each in enumerate(frames) if at not in lost]
        )
    assert clip.lost == lost
    assert any(f"frames {lost[0]} to 5 are lost" in str(warning.message) for warning in caught)


def test_indexing_a_lost_frame_names_the_damaged_one(take):
    with pytest.raises(StreamError, match="frame 4: a packet is damaged"):
        gpu_codec.open(io.BytesIO(flipped(take[0], take[2][3] + 20)))[5]


@pytest.mark.parametrize(
    ("at", "words"), [(15, "header is damaged"), (-20, "cut off"), (-8, "index is damaged")]
)
def test_a_damaged_header_or_index_loses_no_frame(take, at, words):
    with pytest.warns(CodecWarning, match=words):
        clip = gpu_codec.open(io.BytesIO(flipped(take[0], at % len(take[0]))))
    clips.assert_same_frames(list(clip), take[1])


def test_other_files_are_refused():
    with pytest.raises(StreamError, match=r"not a \.dpc file"):
        gpu_codec.open(io.BytesIO(b"ply\nformat ascii 1.0\n"))


def test_mode_x_replaces_nothing(tmp_path):
    (tmp_path / "old.dpc").write_bytes(b"old")
    with pytest.raises(FileExistsError):
        gpu_codec.open(tmp_path / "old.dpc", "x")
    assert (tmp_path / "old.dpc").read_bytes() == b"old"
