"""Moving test frames to a device, or into another library's arrays."""

from gpu_codec import Frame
from tests import clips


def arrays_of(frame):
    if frame.texture is None:
        return frame.vertices, frame.faces, frame.colors
    uvs, uv_faces, image, _ = frame.texture
    return frame.vertices, frame.faces, uvs, image, uv_faces


def converted(frame, convert):
    arrays = [None if array is None else convert(array) for array in arrays_of(frame)]
    return Frame(*arrays) if frame.texture is None else Frame.from_texture(*arrays, frame.upsample)


def packets_of(frames, backend="cuda", settings=None):
    return list(map(bytes, clips.encode(frames, settings, backend)))
