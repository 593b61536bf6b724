import pytest

from bench import captures


@pytest.fixture(scope="session")
def capture():
    """`capture("liam")` is that capture's folder. Tests that use it are marked `full`."""
    if captures.data_folder() is None:
        pytest.skip(captures.UNSET)
    return captures.capture
