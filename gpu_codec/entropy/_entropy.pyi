import numpy as np

def encode_mesh(
    voxels: np.ndarray, faces: np.ndarray, depth: int, keep_order: bool
) -> tuple[bytes, np.ndarray, np.ndarray, np.ndarray]: ...
def decode_mesh(
    data: bytes, vertex_count: int, face_count: int, depth: int, keep_order: bool
) -> tuple[np.ndarray, np.ndarray]: ...
