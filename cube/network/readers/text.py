"""The one place where a data file's bytes become text."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from cube.errors import InputError, notices
from cube.network import limits
from cube.network.readers.codepages import code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)["']""")


def read_text(path: Path, encoding: str | None = None, limit: int = limits.FILE_BYTES) -> str:
    """A file's text, with no byte-order mark and with "\\n" as its only line end."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: " + ("not a file" if path.exists() else "no such file"))
        limits.check(path, path.stat().st_size, limit, "bytes")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if raw.startswith(_ARCHIVES):
        raise InputError(f"{path}: a workbook or an archive, not text; save it as CSV or unpack it")
    text = _decode(path, raw, _marked(raw) or encoding or _declared(raw))
    text = re.sub(r"\r\r?\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: binary data, not text; save it as UTF-8")
    limits.check(path, text.count("\n") - 1, limits.ROWS, "rows")
    return text


def lines(text: str) -> Iterator[str]:
    """The lines of `text` with their ends, without a second copy of it all."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Delimiters and digits leave every second byte of unmarked UTF-16 empty.
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared(raw: bytes) -> str | None:
    match = _XML_ENCODING.match(raw[:200])
    return match[1].decode() if match else None


def _decode(path: Path, raw: bytes, encoding: str | None) -> str:
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        before = raw[: error.start]
    except (LookupError, ValueError):
        raise InputError(f"{path}: unknown encoding {encoding!r}") from None
    row = len(before.splitlines()) + (not before or before.endswith((b"\n", b"\r")))
    # A file that is mostly UTF-8 is damaged or mixed, and no code page reads it right.
    guess = None if encoding or _has_utf8(raw) else code_page(raw)
    if guess is None:
        raise InputError(
            f"{path}, row {row}: not {encoding or 'UTF-8'} text; save the file as UTF-8, "
            "or give its 'encoding'"
        )
    text = raw.decode(guess)
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[max(len(before) - 20, 0) :])
    notices.warning(
        "%s: not UTF-8, so read as %s, which gives %r in row %d; if wrong, give its 'encoding'",
        *(path, guess, word[0] if word else "", row),
    )
    return text


def _has_utf8(raw: bytes) -> bool:
    """Whether most bytes past ASCII form UTF-8 characters, as they do not by chance."""
    text = raw.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - faults > 2 * faults
