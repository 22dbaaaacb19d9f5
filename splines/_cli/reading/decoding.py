"""From bytes to text."""

import codecs
import re
from collections.abc import Sequence

from ..messages import InputError, Notes

_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_CODE_PAGES += ["mac-roman", "cp850"]
_STRAY = re.compile(r"[\udc80-\udcff]")
_WELL_FORMED = re.compile(r"[^\x00-\x7f\udc80-\udcff]")
_HEAD = 65_536
_BINARY = "{} is a binary file, not text; save the table as CSV, .xlsx or Parquet."
_MARKUP = re.compile(
    r"""\s*+(?:([\[\s]*+\{\s*"[^"\n]*"\s*:)|<(?:\?xml|!doctype|html|table)\b)""", re.I
)


def decoded(raw: bytes, name: str, encoding: str | None, known: Sequence[str], notes: Notes) -> str:
    """The text, which should hold the ``known`` words."""
    marked = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(raw[:_HEAD])
    if not encoding and b"\x00" in raw[:_HEAD].rstrip(b"\x00"):
        raise InputError(_BINARY.format(name))
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown; try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        if encoding:
            remedy = "save the file again" if marked else "name its encoding with --encoding"
            raise InputError(f"{name}, line {line} is not {encoding} text; {remedy}.") from None
        text = _decode_code_page(raw, known, f"{name}, line {line}", notes)
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")  # padding, and the end mark of DOS
    if "\x00" in text:
        raise InputError(_BINARY.format(name))
    if match := _MARKUP.match(text):
        kind = "JSON" if match[1] else "HTML or XML"
        raise InputError(f"{name} is {kind}, not a table; save it as CSV or .xlsx.")
    if re.match(r"\s*##", text) and re.search(r"^##\w* ?\w*=.*\+\+\(", text, re.MULTILINE):
        raise InputError(f"{name} is packed JCAMP-DX; export the spectrum as a table of x and y.")
    return text


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by the zero bytes around each digit."""
    zeros = [head[place::4].count(0) > len(head) / 8 for place in range(4)]
    pattern = "".join("0" if zero else "x" for zero in zeros)
    wide = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return wide.get(pattern)


def _decode_code_page(raw: bytes, known: Sequence[str], place: str, notes: Notes) -> str:
    """Digits are the same in every code page, so a wrong choice can only garble names."""
    mixed = raw.decode("utf-8", "surrogateescape")
    if len(_WELL_FORMED.findall(mixed)) > len(_STRAY.findall(mixed)):
        notes.add(
            f"{place} has bytes that are not UTF-8, unlike the rest; they were read as cp1252."
        )
        return _STRAY.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), mixed)
    words = [word.casefold() for word in known if not word.isascii()]

    def found(page: str) -> int:
        head = raw[:_HEAD].decode(page, "replace").casefold()
        return sum(word in head for word in words)

    for page in [*sorted(_CODE_PAGES, key=found, reverse=True), "latin-1"]:
        try:
            text = raw.decode(page)
        except UnicodeDecodeError:
            continue
        break
    notes.add(
        f"{place} is not UTF-8, so it was read as {page}; if names look wrong, use --encoding."
    )
    return text
