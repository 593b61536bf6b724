from typing import TypedDict, type_check_only

import numpy as np

@type_check_only
class ObjFile(TypedDict):
    vertices: np.ndarray
    extras: np.ndarray
    uvs: np.ndarray
    corners: np.ndarray
    uv_corners: np.ndarray
    sizes: np.ndarray
    materials: list[tuple[int, bytes]]
    libraries: list[bytes]
    skipped: list[str]

def parse_obj(text: bytes, /) -> ObjFile: ...
def format_rows(keyword: str, rows: np.ndarray, /) -> bytes: ...
def format_faces(faces: np.ndarray, textured: bool, /) -> bytes: ...
def triangulate(vertices: np.ndarray, corners: np.ndarray, sizes: np.ndarray, /) -> np.ndarray: ...
def parse_numbers(text: bytes, first_line: int, /) -> tuple[np.ndarray, np.ndarray]: ...
def locate_fields(
    data: np.ndarray, rows: int, fields: list[tuple[int, int]], big_endian: bool, /
) -> np.ndarray: ...
