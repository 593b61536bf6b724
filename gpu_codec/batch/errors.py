"""What stops a whole run, and how a take's failure is put into its report."""

from gpu_codec.errors import CodecError


class ClusterError(CodecError):
    """A cluster cannot be reached, or a worker lacks the codec or the shared file system."""


def cause_of(error: BaseException) -> str:
    """An error as one line."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return "out of memory"
    text = " ".join(str(error).splitlines())
    return text if isinstance(error, CodecError) else f"{type(error).__name__}: {text}"
