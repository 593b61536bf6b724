import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from gpu_codec import CodecWarning, read_frames
from tests.formats.samples import (
    BLUE,
    GREEN,
    MAPPED,
    RED,
    TEXTURE,
    WHITE,
    corner_colors,
    png_bytes,
    put,
    read,
    refusal,
    textured_obj,
)

AS_MAPPED = [[RED, GREEN, BLUE]]


def test_one_texture_is_left_for_the_encoder_to_sample(tmp_path):
    assert np.array_equal(read(textured_obj(tmp_path)).texture.image, TEXTURE)


def test_flat_and_textured_materials_color_their_own_faces(tmp_path):
    path = textured_obj(tmp_path)
    put(tmp_path / "b c.mtl", "newmtl dull red\nKd 0.2 0 0\nnewmtl unused\nmap_Kd absent.png\n")
    more = "mtllib b c.mtl\nusemtl dull red\nf 1 2 3 3\nusemtl skin\nf 3/3 2/2 1/1\n"
    frame = read(put(path, path.read_text() + more))
    dull = [[51, 0, 0]] * 3
    assert corner_colors(frame) == [[RED, GREEN, BLUE], dull, dull, [BLUE, GREEN, RED]]


@pytest.mark.parametrize(
    ("options", "colors"),
    [
        ("-o 0.5 0 0", [GREEN, RED, WHITE]),
        ("-o -3 7", [RED, GREEN, BLUE]),
        ("-o 0.5 -clamp on", [GREEN, GREEN, WHITE]),
        ("-bm 2 -s -1 1 1 -blendu off", [GREEN, RED, WHITE]),
        ("-s 3 3 -o 0.5 0.5", [RED, GREEN, BLUE]),
    ],
)
def test_map_options_move_the_texture(tmp_path, options, colors):
    assert corner_colors(read(textured_obj(tmp_path, f"{options} skin.png"))) == [colors]


@pytest.mark.parametrize(
    ("written", "actual"),
    [
        (r".\maps\my skin.png", "maps/my skin.png"),
        ('"my skin.png"', "my skin.png"),
        ("MAPS/SKIN.PNG", "Maps/skin.png"),
        (r"C:\Users\ann\take\maps\skin.png", "maps/skin.png"),
        (r"\\server\share\skin.png", "skin.png"),
        ("/home/ann/skin.png", "textures/skin.png"),
        ("2 #1.png", "2 #1.png"),
        ("pe\u0301au.png", "p\u00e9au.png"),
    ],
)
def test_a_texture_is_found_however_its_path_is_written(tmp_path, written, actual):
    assert corner_colors(read(textured_obj(tmp_path, written, actual))) == AS_MAPPED


@pytest.mark.parametrize(("name", "page"), [("été", "cp1252"), ("кожа", "cp1251"), ("表", "cp932")])
def test_names_in_a_legacy_code_page_match_those_in_utf8(tmp_path, name, page):
    put(tmp_path / f"{name}.png", TEXTURE)
    library = f"newmtl other\nnewmtl {name}\nmap_Kd {name}.png\n"
    mesh = f"mtllib {name}.mtl\nusemtl {name}\n{MAPPED}"
    for mtl_page, obj_page in ((page, "utf-8"), ("utf-8", page)):
        put(tmp_path / f"{name}.mtl", library.encode(mtl_page))
        assert corner_colors(read(put(tmp_path / "a.obj", mesh.encode(obj_page)))) == AS_MAPPED


@pytest.mark.parametrize("suffix", ["png", "tga", "bmp", "tif", "webp"])
def test_lossless_image_formats_give_the_same_texture(tmp_path, suffix):
    path = textured_obj(tmp_path, f"skin.{suffix}", f"skin.{suffix}")
    assert np.array_equal(read(path).texture.image, TEXTURE)


@pytest.mark.parametrize(
    ("image", "color"),
    [
        (Image.new("L", (2, 2), 90), [90] * 3),
        (Image.new("LA", (2, 2), (90, 7)), [90] * 3),
        (Image.new("I;16", (2, 2), 90 * 257), [90] * 3),
        (Image.new("RGB", (2, 2), (9, 80, 200)).quantize(), [9, 80, 200]),
        (Image.new("RGBA", (2, 2), (9, 80, 200, 0)), [9, 80, 200]),
    ],
)
def test_every_pixel_type_becomes_8_bit_rgb(tmp_path, image, color):
    image.save(tmp_path / "skin.png")
    assert corner_colors(read(textured_obj(tmp_path, image=None))) == [[color] * 3]


def test_an_image_is_known_by_its_contents(tmp_path):
    Image.new("RGB", (8, 8), (128, 128, 128)).save(tmp_path / "skin.png", "JPEG")
    assert corner_colors(read(textured_obj(tmp_path, image=None))) == [[[128] * 3] * 3]


def test_alpha_is_reported_only_where_it_hides_something(tmp_path, recwarn):
    path = textured_obj(tmp_path)
    Image.new("RGBA", (2, 2), (1, 2, 3, 255)).save(tmp_path / "skin.png")
    read_frames(path)[0]
    assert not recwarn
    Image.new("RGBA", (2, 2), (1, 2, 3, 9)).save(tmp_path / "skin.png")
    with pytest.warns(CodecWarning, match="texture alpha"):
        read_frames(path)[0]


def test_a_missing_texture_says_where_it_was_looked_for(tmp_path):
    path = textured_obj(tmp_path, image=None)
    message = refusal(path)
    assert "a.mtl, line 3" in message and str(tmp_path / "skin.png") in message
    assert "--no-color" in message
    assert read(path, color=False).colors is None


def test_a_missing_library_is_an_error_for_a_mesh_with_uvs(tmp_path):
    assert "'gone.mtl' was not found" in refusal(
        put(tmp_path / "a.obj", "mtllib gone.mtl\n" + MAPPED)
    )


def test_an_empty_library_is_an_error_for_a_mesh_with_uvs(tmp_path):
    path = textured_obj(tmp_path)
    put(tmp_path / "a.mtl", "")
    assert "defines no material" in refusal(path)


def test_a_damaged_or_overstated_image_is_refused(tmp_path):
    path, png = textured_obj(tmp_path), png_bytes(TEXTURE)
    put(tmp_path / "skin.png", png[:45])
    assert "skin.png: cannot read this texture" in refusal(path)
    header = b"IHDR" + struct.pack(">II", 9000, 9000) + png[24:29]
    put(tmp_path / "skin.png", png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:])
    assert "9000 x 9000 is too large" in refusal(path)


@pytest.mark.parametrize("how", ["relative", "absolute", "link"])
def test_a_texture_outside_the_input_needs_permission(tmp_path, how):
    outside = put(tmp_path / "private" / "skin.png", TEXTURE)
    name = {"relative": "../private/skin.png", "absolute": outside, "link": "skin.png"}[how]
    path = textured_obj(tmp_path / "take", name, None)
    if how == "link":
        (path.parent / "skin.png").symlink_to(outside)
    assert "--allow-outside" in refusal(path)
    assert corner_colors(read(path, allow_outside=True)) == AS_MAPPED


def test_a_pattern_may_use_the_tree_that_it_starts_from(tmp_path):
    put(tmp_path / "skin.png", TEXTURE)
    textured_obj(tmp_path / "frame1", "../skin.png", None)
    assert corner_colors(read(tmp_path / "frame*" / "a.obj")) == AS_MAPPED


def test_a_url_is_never_fetched(tmp_path):
    path = textured_obj(tmp_path, "unfetchable://nowhere/skin.png", None)
    assert "never fetched" in refusal(path, allow_outside=True)


@pytest.mark.parametrize("image", ["mesh-{:03}.png", "MESH-{:03}.TGA", "atlas_{}.bmp"])
def test_with_no_mtl_each_frame_takes_the_image_of_its_stem_or_number(tmp_path, image):
    for number in (9, 10):
        put(tmp_path / f"mesh-{number:03}.obj", MAPPED)
        put(tmp_path / image.format(number), np.full((2, 2, 3), number, np.uint8))
    assert [frame.colors.max() for frame in read_frames(tmp_path)] == [9, 10]
    (tmp_path / image.format(10)).unlink()
    assert "mesh-010.obj: other frames have a texture" in refusal(tmp_path)


def test_two_images_for_one_frame_are_not_guessed_between(tmp_path):
    for name in ("color_1.png", "normal_1.png"):
        put(tmp_path / name, TEXTURE)
    assert "color_1.png, normal_1.png" in refusal(put(tmp_path / "f1.obj", MAPPED))
