"""The one place that turns bytes into text."""

import codecs
import re

from emulator.errors import InputError
from emulator.readers.files import FilePath, read_bytes
from emulator.readers.formats import refuse_binary_formats
from emulator.readers.reporting import line_at, log, naming, quote

# UTF-32 comes first because its little-endian mark begins like that of UTF-16.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# As XML and DOT declare an encoding.
_DECLARED = re.compile(
    rb"""(?:\A<\?xml[^>]{0,80}encoding|\bcharset"?)\s*=\s*["']?([\w.-]{1,40})""", re.IGNORECASE
)
_CODE_PAGES = ("cp1251", "gbk", "cp932", "cp949", "cp1252")

# A byte that is not UTF-8, as "surrogateescape" keeps it.
_STRAY = re.compile("[\udc80-\udcff]")
# Western text has an accent here and there. Other scripts give runs of such bytes, or bytes
# that Western text does not use.
_NOT_WESTERN = re.compile(
    "[\udc81\udc83\udc8d\udc8f\udc90\udc9d]|[\udc80-\udcff][^\0-\x7f]{2}|[^\0-\x7f]{2}[\udc80-\udcff]"
)


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """The text of a file, unpacked and decoded, with "\\n" for every kind of line end."""
    return read_text_with_notes(path, encoding=encoding)[0]


def read_text_with_notes(path: FilePath, *, encoding: str | None = None) -> tuple[str, list[str]]:
    """As `read_text`, with sentences on anything that had to be assumed."""
    notes: list[str] = []
    with naming(path):
        text = decode(read_bytes(path, notes)[0], encoding, notes)
    log(notes)
    return text, notes


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    refuse_binary_formats(data)
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    if known := marked or encoding or _unmarked_utf16(data):
        text = _decode_as(data, known)
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            _refuse_binary(data.decode("latin-1"))
            text = _decode_legacy(data, notes)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    _refuse_binary(text)
    # Files that were joined keep a byte-order mark at the start of each part.
    return _without_fence(text.lstrip("\ufeff").replace("\n\ufeff", "\n"))


def _without_fence(text: str) -> str:
    """Text copied from a README may keep its ``` lines. The first stays as an empty line."""
    opening = re.match(r"```\w* *(?=\n)", text)
    if opening and text.rstrip().endswith("\n```"):
        return text.rstrip()[opening.end() : -3]
    return text


def _refuse_binary(text: str) -> None:
    if re.match("\x80[\x02-\x05]", text):
        raise InputError("This is a pickle, which could run code. Save it as CSV, GraphML or .npz.")
    if "\0" in text:
        line = line_at(text, text.index("\0"))
        raise InputError(
            f"line {line}: There is a NUL character, so this is not text, or it is in an encoding "
            "that `encoding` must name. Save it as UTF-8 text."
        )


def _unmarked_utf16(data: bytes) -> str | None:
    """Separators and digits are ASCII, which UTF-16 pads with a zero byte on one side."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        fix = "Set `encoding` to the right one, or save the file as UTF-8."
        raise InputError(f"line {line}: The text is not valid {quote(encoding)}. {fix}") from None
    except (LookupError, TypeError, ValueError):
        fix = "Set `encoding` to a name like 'cp1252'."
        raise InputError(f"Unknown encoding {quote(encoding)}. {fix}", key="encoding") from None


def _decode_legacy(data: bytes, notes: list[str]) -> str:
    declared = _DECLARED.search(data)
    if declared and not declared[1].lower().startswith((b"utf", b"us-ascii")):
        return _decode_as(data, re.sub("(?i)^big-5$", "big5", declared[1].decode()))
    text = data.decode(errors="surrogateescape")
    if foreign := _NOT_WESTERN.search(text):
        line = text[text.rfind("\n", 0, foreign.start()) + 1 :].partition("\n")[0]
        raise InputError(
            f"line {line_at(text, foreign.start())}: The text is not UTF-8, and the file does not "
            "name its code page. Save it as UTF-8, or set `encoding`: "
            f"{_readings(line.encode(errors='surrogateescape'))}."
        )
    notes.append("Not UTF-8; read as Windows-1252. If letters look wrong, set `encoding`.")
    return _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), text)


def _readings(line: bytes) -> str:
    """How a line reads in the common code pages, so that its author can recognize theirs."""
    readings = {page: line.decode(page, errors="replace") for page in _CODE_PAGES}
    fitting = [f"{page!r} gives {quote(t)}" for page, t in readings.items() if "\ufffd" not in t]
    return "; ".join(fitting) or "for example 'cp1250'"
