"""Text and names, in whatever encoding an editor or an exporter left them."""

import codecs
import os
import re
import unicodedata
from contextlib import suppress

# Windows (Western, Central, Cyrillic, Greek, Turkish, Japanese, Chinese, Korean), DOS and Mac.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp950", "cp949"),
    *("cp850", "cp437", "cp866", "mac_roman"),
)
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def narrow(data: bytes) -> bytes:
    """The same text in an encoding that extends ASCII, with no byte-order or end-of-file mark.

    Legacy code pages pass through: only names can tell them apart, and `spellings` does that.
    """
    if encoding := wide_encoding(data):
        data = data.decode(encoding, "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").removesuffix(b"\0")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the data opens with a byte-order mark or ASCII in one of them."""
    for encoding in _WIDE_ENCODINGS:
        if re.match("\ufeff|[\t-~]{2}", data[:8].decode(encoding, "replace")):
            return encoding
    return None


def spellings(name: bytes) -> list[str]:
    """What a name may say, the likeliest first."""
    try:
        found = [name.decode()]
    except UnicodeDecodeError:
        found = []
        for code_page in CODE_PAGES:
            with suppress(UnicodeDecodeError):
                found.append(name.decode(code_page))
    with suppress(UnicodeDecodeError):
        found.append(os.fsdecode(name))  # the bytes as they are, whatever the locale
    return list(dict.fromkeys(found))


def fold(name: str) -> str:
    """A key that is equal for names that Windows or macOS would take as the same."""
    return unicodedata.normalize("NFC", name).casefold()
