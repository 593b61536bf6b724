import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tests.emulator.controls import ORDERS

KERNELS = Path(__file__).with_name("kernels")
SCALED = np.dtype([("values", np.uintp), ("count", np.int32), ("factor", np.int32)])


@pytest.fixture(scope="module")
def launch(cupy):
    module = cupy.RawModule(code=(KERNELS / "samples.cu").read_text(), options=(f"-I{KERNELS}",))
    return lambda name, blocks, threads, *args: module.get_function(name)(
        (blocks,), (threads,), args
    )


def run_emulated(*arguments):
    command = [sys.executable, "-m", "tests.emulator", *arguments]
    return subprocess.run(command, cwd=KERNELS.parents[2], capture_output=True, text=True)


def check_running_sums(cupy, launch, seed):
    values = np.random.default_rng(seed).integers(2**40, size=(20, 256))
    sums, total = cupy.empty(values.shape, np.int64), cupy.zeros(1, np.uint64)
    launch("block_running_sums", 20, 256, cupy.asarray(values), sums, total)
    assert np.array_equal(sums.get(), values.cumsum(axis=1))
    assert total.item() == values.sum()


def test_array_routines_agree_with_numpy(cupy):
    def routines(xp, values):
        ordered = xp.sort(values)
        yield values[::-2].astype(np.float32) + 1
        yield values[xp.argsort(values)[:100]]
        yield xp.searchsorted(ordered, values)
        yield values.cumsum()
        yield values.reshape(-1, 4).cumsum(axis=0)
        yield values.max()

    values = np.random.default_rng(0).integers(-1000, 1000, 5000)
    results = routines(cupy, cupy.asarray(values))
    for result, expected in zip(results, routines(np, values), strict=True):
        assert np.array_equal(result.get(), expected)


@pytest.mark.parametrize("order", ORDERS)
def test_shuffles_barriers_and_atomics_work_in_any_order(cupy, emulator, launch, order):
    with emulator.order(order):
        check_running_sums(cupy, launch, 0)


def test_threads_that_returned_are_not_waited_for(cupy, emulator, launch):
    ballots, votes = cupy.empty(40, np.uint32), cupy.empty(40, np.int32)
    launch("vote_on_odd_lanes", 1, 128, np.int32(40), ballots, votes)
    assert ballots.tolist() == [0xAAAAAAAA] * 32 + [0xAA] * 8
    assert votes.tolist() == [20] * 40


def test_a_struct_carries_a_device_pointer(cupy, launch):
    values, output = cupy.asarray([1, 2, 3], np.int32), cupy.empty(3, np.int32)
    launch("scale", 1, 32, np.array((values.data.ptr, 3, 5), SCALED)[()], output)
    assert output.tolist() == [5, 10, 15]


def test_python_threads_share_the_device(cupy, launch):
    def work(seed):
        with cupy.cuda.Stream(non_blocking=True):
            check_running_sums(cupy, launch, seed)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(32)))


@pytest.mark.parametrize("index", [-1, 4])
def test_a_write_out_of_bounds_is_caught(emulator, tmp_path, index):
    # In a process of its own, because under AddressSanitizer the write is fatal.
    script = tmp_path / "overrun.py"
    script.write_text(
        "import pathlib, sys, cupy\n"
        "folder, index = pathlib.Path(sys.argv[1]), cupy.int32(sys.argv[2])\n"
        "source = (folder / 'samples.cu').read_text()\n"
        "kernel = cupy.RawKernel(source, 'write_at', (f'-I{folder}',))\n"
        "kernel((1,), (1,), (cupy.empty(4, 'int32'), index))\n"
    )
    report = run_emulated(script, KERNELS, str(index)).stderr
    assert "write_at: wrote out of bounds" in report or "heap-buffer-overflow" in report


@pytest.mark.parametrize(
    ("kernel", "message"),
    [("divergent_barrier", "different barriers"), ("divergent_shuffle", "never comes")],
)
def test_divergence_is_caught_and_the_device_stays_usable(cupy, emulator, launch, kernel, message):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=f"{kernel}.*{message}"):
        launch(kernel, 2, 64, cupy.empty(1, np.int32))
    check_running_sums(cupy, launch, 0)


def test_a_missing_barrier_shows_in_every_block_in_reverse_order(cupy, emulator, launch):
    output = cupy.empty((2, 64), np.int32)
    with emulator.order("reverse"):
        launch("broadcast_without_barrier", 2, 64, output)
    assert (output.get()[:, 1:] != 7).all()


def test_wrong_arguments_are_caught(cupy, emulator, launch):
    array, zero = cupy.empty(4, np.int32), np.int32(0)
    with cupy.cuda.Device(1):
        elsewhere = cupy.empty(4, np.int32)
    for kernel, arguments, message in [
        ("write_at", (array,), "takes 2 arguments"),
        ("write_at", (array, 0), "argument 1: expected int32, got int64"),
        ("write_at", (array.view(np.uint32), zero), "array of int32, got uint32"),
        ("write_at", (array[::2], zero), "not C-contiguous"),
        ("write_at", (array.get(), zero), "expected a device array"),
        ("write_at", (elsewhere, zero), "on device 1"),
        ("scale", (np.zeros((), "u8,i4")[()], array), "struct of 16 bytes"),
    ]:
        with pytest.raises(TypeError, match=message):
            launch(kernel, 1, 1, *arguments)


def test_an_edited_header_is_compiled_again(cupy, emulator, tmp_path):
    source = '#include "value.cuh"\nextern "C" __global__ void get(int* out) { *out = kValue; }'
    output = cupy.empty(1, np.int32)
    for value in (1, 2):
        (tmp_path / "value.cuh").write_text(f"constexpr int kValue = {value};")
        cupy.clear_memo()
        cupy.RawKernel(source, "get", (f"-I{tmp_path}",))((1,), (1,), (output,))
        assert output.item() == value


def test_activity_lists_what_the_host_asked_for(cupy, emulator, launch):
    producer, consumer = cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)
    pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(16), np.int32, 4)
    with emulator.watch() as seen:
        with producer:
            array = cupy.empty(4, np.int32)
            array.set(np.zeros(4, np.int32))
            launch("write_at", 1, 1, array, np.int32(2))
        consumer.wait_event(producer.record())
        array.get(consumer, out=pinned, blocking=False)
        consumer.synchronize()
    assert pinned.tolist() == [0, 0, 1, 0]
    assert [(call.name, call.stream) for call in seen.launches] == [("write_at", producer.ptr)]
    assert [(call.pinned, call.stream) for call in seen.uploads] == [(False, producer.ptr)]
    assert [(call.pinned, call.stream) for call in seen.downloads] == [(True, consumer.ptr)]
    assert [call.stream for call in seen.stream_waits + seen.waits] == [consumer.ptr] * 2
    assert (len(seen.allocations), seen.bytes_uploaded, seen.bytes_downloaded) == (1, 16, 16)


@pytest.mark.parametrize("waits", [False, True])
def test_a_missing_stream_wait_shows_when_the_device_lags(cupy, emulator, launch, waits):
    producer, consumer = cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)
    array = cupy.zeros(1, np.int32)
    with emulator.lagging():
        with producer:
            launch("write_at", 1, 1, array, np.int32(0))
        written = producer.record()
        if waits:
            consumer.wait_event(written)
        assert not written.done
        assert array.get(consumer).tolist() == [waits]
        assert written.done == waits
    assert array.tolist() == [1]


def test_a_lagging_upload_reads_pinned_memory_late(cupy, emulator):
    pinned, array = np.frombuffer(cupy.cuda.alloc_pinned_memory(1), np.uint8, 1), cupy.empty(1, "B")
    with emulator.lagging():
        pinned[0] = 1
        array.data.copy_from_host_async(pinned.ctypes.data, 1)
        pinned[0] = 2
        assert array.tolist() == [2]


def test_memory_runs_out_at_the_limit_and_comes_back(cupy, emulator):
    gc.collect()
    count, size = emulator.live_allocations, emulator.live_bytes
    with emulator.memory_limit(1000):
        first = cupy.empty(600, np.uint8)
        assert (emulator.live_allocations, emulator.live_bytes) == (count + 1, size + 600)
        with pytest.raises(MemoryError):
            cupy.empty(600, np.uint8)
        del first
        assert cupy.empty(1000, np.uint8).size == 1000


def test_a_module_runs_under_the_emulator(cupy):
    result = run_emulated("-m", "timeit", "-n1", "-r1", "import cupy; print(cupy.zeros(2).get())")
    assert result.stdout.startswith("[0. 0.]"), result.stderr
