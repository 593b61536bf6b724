"""What the codec raises and warns with."""

import importlib
from types import ModuleType


class CodecError(Exception):
    """The base of every error that bad data, bad settings or a bad stream can cause."""


class FrameError(CodecError, ValueError):
    """A frame's arrays have a wrong shape, type or value."""


class SettingsError(CodecError, ValueError):
    """A setting is out of range, or contradicts another."""


class FormatError(CodecError):
    """A mesh, point cloud or image file is missing, malformed or ambiguous."""


class StreamError(CodecError):
    """A packet or a .dpc file is damaged, or is not ours."""


class KeyFrameNeeded(StreamError):
    """A predicted packet does not follow the last one decoded. A key frame will recover."""


class StalePacket(StreamError):
    """A predicted packet is a repeat, or came too late. The decoder goes on as if it had not."""


class LimitError(StreamError):
    """A packet claims more than the decoder's `Limits` allow."""


class VersionError(StreamError):
    """A stream was written in a newer format than this release reads."""


class BackendError(CodecError):
    """A backend cannot run here, or ran out of memory."""


class MissingExtraError(CodecError, ImportError):
    """A feature needs a package that the base install leaves out."""


class CodecWarning(UserWarning):
    """The codec went on, but dropped, rounded or assumed something."""


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}: "
            f'run pip install ".[{extra}]" in the gpu-codec checkout'
        ) from error
