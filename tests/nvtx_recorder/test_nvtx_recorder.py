import sys

import pytest

from tests.nvtx_recorder import AVAILABLE, Range, record

PROGRAM = """
import threading, nvtx
with nvtx.annotate("frame", domain="codec", payload=0), nvtx.annotate("stage", domain="codec"):
    worker = threading.Thread(target=nvtx.annotate("read", domain="files")(lambda: None))
    worker.start()
    worker.join()
"""


@pytest.mark.skipif(not AVAILABLE, reason="needs Linux and g++")
def test_ranges_nest_per_thread():
    main, worker = record([sys.executable, "-c", PROGRAM]).values()
    assert main == [Range("codec", "frame", 0, [Range("codec", "stage")])]
    assert worker == [Range("files", "read")]
