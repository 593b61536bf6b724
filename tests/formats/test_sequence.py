import pickle
import threading
from pathlib import Path

import numpy as np
import pytest

from gpu_codec import CodecWarning, read_frames
from gpu_codec.errors import FormatError, SettingsError
from gpu_codec.formats import find_sequences
from tests.formats.samples import MAPPED, VERTICES, put, refusal, textured_obj

pytestmark = pytest.mark.filterwarnings("error")


def numbered(folder, *names):
    """Frames whose first coordinate is their place among `names`."""
    return [put(folder / name, f"v {i} 0 0\n{VERTICES}f 1 2 3\n") for i, name in enumerate(names)]


def order(frames):
    return [int(frame.vertices[0, 0]) for frame in frames]


@pytest.mark.parametrize(
    "source", ["", "*", "*.obj", "prise é ?*.OBJ", "Prise é %d.obj", "prise é %04d.obj"]
)
def test_every_kind_of_source_gives_natural_order(tmp_path, source):
    folder = tmp_path / "take [1] 50%"
    numbered(folder, "prise é 9.obj", "Prise É 10.OBJ", "prise é 011.obj")
    for litter in ("._prise é 9.obj", ".DS_Store", "Thumbs.db", "notes.txt"):
        put(folder / litter, b"\0\5\26\7")
    assert order(read_frames(folder / source)) == [0, 1, 2]


def test_a_list_keeps_its_order_unless_a_shell_sorted_it(tmp_path):
    paths = numbered(tmp_path, "f1.obj", "f2.obj", "f10.obj")
    assert order(read_frames(paths[::-1] + paths[:1])) == [2, 1, 0, 0]
    assert order(read_frames(sorted(map(str, paths)))) == [0, 1, 2]


@pytest.mark.parametrize(
    "names",
    [
        ["f1_t500.obj", "f2_t533.obj", "f3_t100.obj"],
        ["12-00-58.933.obj", "12-00-58.966.obj", "12-00-59.001.obj"],
        ["part1_1.obj", "part1_2.obj", "part2_3.obj"],
    ],
)
def test_names_with_a_clock_or_a_second_counter_are_one_sequence(tmp_path, names):
    numbered(tmp_path, *names)
    assert order(read_frames(tmp_path)) == [0, 1, 2]


@pytest.mark.parametrize("stems", [("run_", "walk_"), ("2024-01-01_take1_", "2024-01-01_take2_")])
def test_two_sequences_in_a_folder_are_listed(tmp_path, stems):
    numbered(tmp_path, *(f"{stem}{i}.obj" for stem in stems for i in (1, 2)))
    message = refusal(tmp_path)
    assert all(f"{stem}1.obj to {stem}2.obj" in message for stem in stems)
    assert order(read_frames(message.split("'")[-2])) == [0, 1]


def test_a_gap_in_the_numbering_is_reported(tmp_path):
    numbered(tmp_path, "f7.obj", "f8.obj", "f10.obj")
    with pytest.warns(CodecWarning, match=r"f8\.obj.*gap.*f10\.obj"):
        assert len(read_frames(tmp_path)) == 3


def test_a_bad_source_is_explained(tmp_path):
    numbered(tmp_path / "take", "f1.obj", "f01.obj")
    assert "same frame number" in refusal(tmp_path / "take")
    assert f"There are some in {tmp_path / 'take'}" in refusal(tmp_path)
    assert "no such file or folder" in refusal(tmp_path / "absent")
    assert "matches this pattern" in refusal(tmp_path / "*.ply")
    assert "only OBJ" in refusal(put(tmp_path / "a.fbx", ""))
    assert "empty" in refusal([])
    with pytest.raises(SettingsError, match="--upsample"):
        read_frames(tmp_path, 0)


def test_sequences_are_found_throughout_a_tree(tmp_path):
    root = tmp_path / "shoot"
    one = numbered(root / "day1" / "take", "f9.obj", "f10.obj")
    two = numbered(root / "day2", "run_1.obj", "run_2.obj", "walk_1.obj", "walk_2.obj")
    numbered(root / ".trash", "f1.obj")
    assert find_sequences(root) == [
        (Path("shoot/day1/take"), one),
        (Path("shoot/day2/run"), two[:2]),
        (Path("shoot/day2/walk"), two[2:]),
    ]


@pytest.mark.parametrize("read_ahead", [0, 1, 3])
def test_a_sequence_acts_as_a_list_and_as_a_generator(tmp_path, read_ahead):
    numbered(tmp_path, *(f"{i}.obj" for i in range(6)))
    frames = read_frames(tmp_path, read_ahead=read_ahead)
    assert order(frames) == order(list(frames)) == [0, 1, 2, 3, 4, 5]
    assert order([frames[-1], next(iter(frames)), *frames[1::2][1:]]) == [5, 0, 3, 5]
    assert order([next(frames), next(frames), *frames]) == [0, 1, 2, 3, 4, 5]
    with pytest.raises(IndexError):
        frames[6]


def test_a_pickled_slice_keeps_the_upsample_of_the_first_frame(tmp_path):
    put(tmp_path / "0.obj", "# nobody has walked in yet\n")
    for number, side in ((1, 8), (2, 32)):
        put(tmp_path / f"{number}.obj", MAPPED)
        put(tmp_path / f"{number}.png", np.zeros((side, side, 3), np.uint8))
    part = pickle.loads(pickle.dumps(read_frames(tmp_path)[2:]))
    assert part.paths == [tmp_path / "2.obj"] and part.upsample == part[0].upsample == 4
    assert read_frames(tmp_path)[0].colors.shape == (0, 15, 3)


def test_dependencies_are_the_files_that_a_frame_is_made_from(tmp_path):
    frames = read_frames(textured_obj(tmp_path))
    assert [path.name for path in frames.dependencies(0)] == ["a.obj", "a.mtl", "skin.png"]


def test_a_watcher_gets_each_side_file_as_it_was_before_reading(tmp_path):
    frames, seen = read_frames(textured_obj(tmp_path)), {}
    size = (tmp_path / "a.mtl").stat().st_size
    assert frames.upsample  # the frame is read by now, though not given yet
    put(tmp_path / "a.mtl", "")
    assert len(list(frames.watched(seen.setdefault))) == 1
    assert [path.name for path in seen] == ["a.mtl", "skin.png"]
    assert seen[tmp_path / "a.mtl"].st_size == size > 0


def test_a_bad_frame_fails_in_its_turn(tmp_path):
    put(numbered(tmp_path, "0.obj", "1.obj", "2.obj")[2], "v 1")
    frames = iter(read_frames(tmp_path))
    assert order([next(frames), next(frames)]) == [0, 1]
    with pytest.raises(FormatError, match=r"2\.obj, line 1"):
        next(frames)


def test_threads_end_when_an_iteration_is_abandoned(tmp_path):
    numbered(tmp_path, *(f"{i}.obj" for i in range(9)))
    before = set(threading.enumerate())
    frames = iter(read_frames(tmp_path))
    next(frames)
    readers = set(threading.enumerate()) - before
    del frames
    for thread in readers:
        thread.join(10)
    assert readers and not any(thread.is_alive() for thread in readers)


def test_what_is_dropped_is_said_once(tmp_path):
    for number in range(3):
        put(tmp_path / f"{number}.obj", VERTICES + "vn 0 0 1\nf 1 2 3")
    frames = read_frames(tmp_path)
    with pytest.warns(CodecWarning) as caught:
        list(frames), list(frames[1:])
    assert [str(warning.message) for warning in caught] == [
        f"{tmp_path / '0.obj'}: dropped normals"
    ]


def test_faces_do_not_depend_on_uvs_or_seams(tmp_path):
    put(tmp_path / "skin.mtl", "newmtl skin\nmap_Kd skin.png")
    put(tmp_path / "skin.png", np.zeros((2, 2, 3), np.uint8))
    for number, face in enumerate(["f 3/3 2/2 1/1", "f 3/1 2/3 1/2"]):
        put(tmp_path / f"{number}.obj", f"mtllib skin.mtl\nusemtl skin\n{MAPPED}{face}")
    assert [frame.faces.tolist() for frame in read_frames(tmp_path)] == [[[0, 1, 2], [2, 1, 0]]] * 2


def test_a_tracked_quad_keeps_its_diagonal_when_it_turns_concave(tmp_path):
    put(tmp_path / "0.obj", VERTICES + "f 1 2 3")
    for number, corner in enumerate(["0.2 0.8", "1 0", "0.2 0.8", "1 0"], 1):
        put(tmp_path / f"{number}.obj", f"v 0 0 0\nv {corner} 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4")
    for part in (slice(1, None), slice(4, 0, -1), slice(4, 5)):
        for frame in read_frames(tmp_path)[part]:
            assert frame.faces.tolist() == [[1, 2, 3], [1, 3, 0]]


def test_a_dark_frame_keeps_the_color_range_of_its_sequence(tmp_path):
    put(tmp_path / "0.obj", "v 0 0 0 200 100 0")
    put(tmp_path / "1.obj", "v 0 0 0 1 0 1")
    assert read_frames(tmp_path)[1].colors.tolist() == [[1, 0, 1]]


def test_a_frame_that_lost_its_faces_is_reported(tmp_path):
    put(numbered(tmp_path, "0.obj", "1.obj")[1], VERTICES)
    with pytest.warns(CodecWarning, match=r"1\.obj: it has no faces"):
        list(read_frames(tmp_path))
