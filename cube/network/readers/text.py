"""The one place where a data file's bytes become text."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from cube.errors import InputError, notices
from cube.network import limits
from cube.network.readers import formats
from cube.network.readers.codepages import code_pages
from cube.network.table import some

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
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
    formats.refuse_binary(path, raw)
    text = _decode(path, raw, _marked(raw) or encoding or _declared(raw))
    text = re.sub(r"\r\r?\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: binary data, not text; save it as UTF-8")
    formats.refuse_text(path, text)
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
    guesses = [] if encoding or _has_utf8(raw) else code_pages(raw)
    if not guesses:
        raise InputError(
            f"{path}, row {row}: not {encoding or 'UTF-8'} text; save the file as UTF-8, "
            "or give its 'encoding'"
        )
    guess, *rivals = guesses
    start = max(before.rfind(b"\n"), before.rfind(b"\r")) + 1
    words = {name: _foreign_words(raw[start : start + 100_000], name) for name in guesses}
    readings: dict[tuple[str, str], str] = {}
    for name in rivals:
        pairs = zip(words[name], words[guess], strict=False)
        if differing := next((pair for pair in pairs if pair[0] != pair[1]), None):
            readings.setdefault(differing, name)
    others = [f"{name} gives {its!r} for {ours!r}" for (its, ours), name in readings.items()]
    notices.warning(
        "%s: not UTF-8, so read as %s, which gives %r in row %d%s; if wrong, give its 'encoding'",
        *(path, guess, "".join(words[guess][:1]), row, f" ({some(others, 4)})" if others else ""),
    )
    return raw.decode(guess)


def _foreign_words(raw: bytes, encoding: str) -> list[str]:
    return re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", raw.decode(encoding, "ignore"))


def _has_utf8(raw: bytes) -> bool:
    """Whether most bytes past ASCII form UTF-8 characters, as they do not by chance."""
    text = raw.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - faults > 2 * faults
