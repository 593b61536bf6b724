"""Device arrays in and out: any library, layout and GPU, in order with the caller's streams."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest

import gpu_codec
from gpu_codec import BackendError, Decoder, Encoder, Frame, FrameError, Settings
from gpu_codec.demo import demo_frames
from tests import clips
from tests.device_frames import arrays_of, converted, packets_of
from tests.emulator import is_emulating

pytestmark = pytest.mark.filterwarnings("ignore::gpu_codec.CodecWarning")


class ByDLPack:
    """Exports as PyTorch and JAX do: the consumer's stream is made to wait for `stream`."""

    def __init__(self, array, stream):
        self._array, self._stream = array, stream
        self.__dlpack_device__ = array.__dlpack_device__

    def __dlpack__(self, **options):
        with self._array.device, self._stream:
            return self._array.__dlpack__(**options)


class ByInterface:
    """Exports as Numba does: it names `stream`, and leaves the rest to the consumer."""

    def __init__(self, array, stream):
        self._array = array
        with array.device, stream:
            self.__cuda_array_interface__ = array.__cuda_array_interface__


@pytest.fixture(scope="module")
def take():
    """A key and predicted frames, from samples and from textures; then clouds, one with holes."""
    holed = clips.cloud(seed=1)
    holed.vertices[::7, 1] = np.nan
    return [*clips.knot(2), *list(demo_frames(4, 36, 64, 3))[2:], clips.cloud(), holed]


@pytest.fixture(scope="module")
def wanted(take):
    return packets_of(take, "native")


@pytest.fixture
def lagging(cupy, request):
    """A context in which the device runs behind the host. A real one does so by itself."""
    return request.getfixturevalue("emulator").lagging if is_emulating() else nullcontext


def padded_rows(cupy, array):
    return cupy.asarray(np.concatenate([array, array[..., :1]], axis=-1))[..., :-1]


def widened(cupy, array):
    return cupy.asarray(array, None if array.dtype == np.uint8 else f"{array.dtype.kind}8")


LAYOUTS = {
    "padded rows": padded_rows,
    "column major": lambda cupy, array: cupy.asarray(np.ascontiguousarray(array.T)).T,
    "backward": lambda cupy, array: cupy.asarray(array[::-1].copy())[::-1],
    "64 bits": widened,
    "some on the host": lambda cupy, array: cupy.asarray(array) if array.ndim == 3 else array,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_bytes(cupy, take, wanted, layout):
    frames = [converted(frame, lambda array: LAYOUTS[layout](cupy, array)) for frame in take]
    assert packets_of(frames) == wanted


@pytest.mark.parametrize("real", ["f2", "f4", "i2", "u1"])
@pytest.mark.parametrize("index", ["i2", "u2", "u4", "u8"])
def test_any_number_type_gives_the_same_bytes(cupy, real, index):
    frames = [
        Frame((frame.vertices * 150 + 120).astype(real), frame.faces.astype(index))
        for frame in clips.knot(2, 18, 1)
    ]
    on_device = [converted(frame, cupy.asarray) for frame in frames]
    assert packets_of(on_device) == packets_of(frames, "native")


@pytest.mark.parametrize("export", [ByDLPack, ByInterface])
def test_foreign_arrays_are_viewed_where_they_lie(cupy, emulator, take, export):
    producer = cupy.cuda.Stream(non_blocking=True)
    own = converted(take[0], lambda array: padded_rows(cupy, array))
    with emulator.watch() as seen:
        frame = converted(own, lambda array: export(array, producer))
    assert {call.kind for call in seen.calls} == {"record", "stream_wait"}
    for viewed, array in zip(arrays_of(frame), arrays_of(own), strict=True):
        assert (viewed.data.ptr, viewed.strides) == (array.data.ptr, array.strides)


def test_a_key_frames_colors_stay_on_the_device(cupy, emulator):
    frame = converted(clips.knot(1, upsample=32)[0], cupy.asarray)
    with emulator.watch() as seen:
        Encoder(Settings(depth=4), "cuda").encode(frame)
    assert seen.bytes_uploaded + seen.bytes_downloaded < frame.colors.nbytes / 10


@pytest.mark.parametrize("export", [None, ByDLPack, ByInterface])
@pytest.mark.parametrize("made_under", ["producer", "another"])
@pytest.mark.parametrize("encoded_under", ["producer", "default"])
def test_the_encoder_follows_the_producer_and_is_done_with_its_buffers(
    cupy, lagging, take, wanted, export, made_under, encoded_under
):
    producer = cupy.cuda.Stream(non_blocking=True)
    streams = {"producer": producer, "default": cupy.cuda.Stream.null}
    streams["another"] = cupy.cuda.Stream(non_blocking=True) if export else producer

    def produce(array):
        with producer:
            buffer = cupy.empty(array.shape, array.dtype)
            buffer.set(np.ascontiguousarray(array), producer)
        return export(buffer, producer) if export else buffer

    encoder, found = Encoder(backend="cuda"), []
    with lagging():
        for source in take:
            with streams[made_under]:
                frame = converted(source, produce)
            with streams[encoded_under]:
                found.append(bytes(encoder.encode(frame)))
            for array in arrays_of(frame):
                if array is not None:
                    array.data.memset_async(255, array.nbytes, producer)
    assert found == wanted


def test_host_buffers_may_be_reused_while_frames_are_pipelined(lagging, take, wanted):
    def reusing():
        for source in take:
            frame = converted(source, np.copy)
            yield frame
            for array in arrays_of(frame):
                if array is not None:
                    array[...] = 0

    with lagging():
        assert list(map(bytes, Encoder(backend="cuda").encode_all(reusing()))) == wanted


@pytest.mark.parametrize("read_under", ["same", "another"])
def test_decoded_frames_are_ready_for_the_caller_and_stay_as_they_are(
    cupy, lagging, wanted, read_under
):
    decoder, stream = Decoder("cuda"), cupy.cuda.Stream(non_blocking=True)
    with lagging():
        with stream:
            frames = [decoder.decode(packet) for packet in wanted]
        assert all(isinstance(frame.colors, cupy.ndarray) for frame in frames)
        with stream if read_under == "same" else cupy.cuda.Stream(non_blocking=True):
            found = [frame.to_host() for frame in frames]
    clips.assert_same_frames(found, clips.decode(wanted))


def test_a_dropped_frames_memory_is_not_reused_under_the_callers_reads(cupy, lagging):
    packets = packets_of(clips.knot(6), "native")
    decoder, copies = Decoder("cuda"), []
    with lagging(), cupy.cuda.Stream(non_blocking=True):
        for packet in packets:
            copies.append(decoder.decode(packet).colors.copy())
        decoder.decode(packets_of([clips.cloud()], "native")[0])  # drains the decoder's stream
        for copy, frame in zip(copies, clips.decode(packets), strict=True):
            np.testing.assert_array_equal(copy.get(), frame.colors)


def test_a_texture_is_sampled_where_it_lives(cupy):
    source = next(demo_frames(1, 36, 64, 3))
    frame = converted(source, cupy.asarray)
    assert isinstance(frame.colors, cupy.ndarray)
    np.testing.assert_array_equal(frame.colors.get(), source.colors)


def test_a_device_frame_can_be_pickled(cupy, take):
    with cupy.cuda.Stream():
        frame = pickle.loads(pickle.dumps(converted(take[0], cupy.asarray)))
        clips.assert_same_frames([frame.to_host()], take[:1])


@pytest.mark.parametrize(
    ("spoiled", "value", "message"),
    [(0, np.nan, "vertices.*NaN"), (1, 9999, "faces"), (2, np.inf, "uvs"), (4, -1, "uv_faces")],
)
def test_a_bad_predicted_frame_is_named_and_changes_nothing(cupy, spoiled, value, message):
    sources, encoder = list(demo_frames(3, 36, 64, 3)), Encoder(backend="cuda")
    bad = converted(sources[2], np.copy)
    arrays_of(bad)[spoiled][5, 1] = value
    found = [bytes(encoder.encode(converted(frame, cupy.asarray))) for frame in sources[:2]]
    with pytest.raises(FrameError, match=message):
        encoder.encode(converted(bad, cupy.asarray))
    found.append(bytes(encoder.encode(converted(sources[2], cupy.asarray))))
    assert found == packets_of(sources, "native")


def test_encoders_in_several_threads_share_a_gpu(cupy):
    takes = [clips.knot(3, rings) for rings in (24, 30, 36, 42)]

    def encode(frames):
        return packets_of(converted(frame, cupy.asarray) for frame in frames)

    with ThreadPoolExecutor(len(takes)) as pool:
        assert list(pool.map(encode, takes)) == [packets_of(each, "native") for each in takes]


def test_each_encoder_has_a_stream_of_its_own(emulator, take):
    encoders, streams = [Encoder(backend="cuda") for _ in range(3)], set()
    for encoder in encoders:
        with emulator.watch() as seen:
            encoder.encode(take[0])
        [stream] = seen.streams
        streams.add(stream)
    assert len(streams - {0}) == len(encoders)


@pytest.mark.parametrize("home", [0, 1])
def test_a_chosen_gpu_does_the_work_wherever_the_frames_live(cupy, emulator, take, wanted, home):
    encoder, decoder = Encoder(backend="cuda:1"), Decoder("cuda:1")
    with cupy.cuda.Device(home):
        producer = cupy.cuda.Stream(non_blocking=True)
        own = [converted(frame, lambda array: padded_rows(cupy, array)) for frame in take]
    frames = [converted(frame, lambda array: ByInterface(array, producer)) for frame in own]
    assert frames[0].vertices.device.id == home
    with emulator.lagging(), emulator.watch() as seen, cupy.cuda.Stream(non_blocking=True):
        assert [bytes(encoder.encode(frame)) for frame in frames] == wanted
        decoded = [decoder.decode(packet) for packet in wanted]
        clips.assert_same_frames([frame.to_host() for frame in decoded], clips.decode(wanted))
    assert {call.device for call in seen.launches if "_levels" in call.name} == {1}
    assert (decoded[1].colors.device.id, cupy.cuda.Device().id) == (1, 0)


def test_an_encoder_keeps_its_gpu_in_another_thread(cupy, emulator, take, wanted):
    with cupy.cuda.Device(1):
        encoder = Encoder(backend="cuda")
    with emulator.watch() as seen, ThreadPoolExecutor(1) as pool:
        assert list(map(bytes, pool.map(encoder.encode, take))) == wanted
    assert {call.device for call in seen.launches} == {1}


def test_a_missing_gpu_is_named(cupy):
    with pytest.raises(BackendError, match="no device 99"):
        Encoder(backend="cuda:99")


@pytest.mark.parametrize("channels", [(), (1,), (5,)])
def test_the_stages_answer_on_the_gpu_of_their_input(cupy, channels):
    mesh, last = clips.sheet(4), cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1)
    values = np.random.default_rng(0).normal(size=(len(mesh.faces) * 6, *channels)) * 50

    def run(vertices, faces, values):
        points = gpu_codec.refine(vertices, faces, 2).reshape(-1, 3)
        centers, means, voxel_of_point = gpu_codec.voxelize(points, values, 3)
        coefficients, weights = gpu_codec.raht(centers, means, 3)
        rounded = gpu_codec.quantize(coefficients, 7.31)
        return points, means, voxel_of_point, weights, gpu_codec.iraht(centers, rounded, 3)

    given = mesh.vertices, mesh.faces, values
    with last:
        foreign = [ByDLPack(cupy.asarray(array), cupy.cuda.Stream.null) for array in given]
    for found, expected in zip(run(*foreign), run(*given), strict=True):
        assert found.device == last
        np.testing.assert_allclose(found.get(), expected, atol=1e-9)
