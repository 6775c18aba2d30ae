"""From bytes to text: the one place that knows encodings and line ends."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simstudy.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASSUMED = {"cp1252": "Windows-1252", "utf-16-le": "UTF-16", "utf-16-be": "UTF-16"}
_HOW_TO_NAME = "name its encoding, as in --encoding cp1250 (in Python, encoding='cp1250')"


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with \\n for line ends, and the encoding. What is not Unicode is Windows-1252."""
    for candidate in [encoding] if encoding else _candidates(raw):
        try:
            text = raw.decode(candidate)
        except LookupError:
            raise InputError(
                f"--encoding: {encoding!r} is not known. Try utf-8 or cp1252."
            ) from None
        except UnicodeDecodeError as error:
            if not encoding and candidate == "utf-8" and _mostly_utf8(raw):
                line = raw.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{name}, line {line}: a byte is not UTF-8, though other text is. "
                    f"Correct that line, save the file again as UTF-8, or {_HOW_TO_NAME}."
                ) from None
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n"), candidate
    raise InputError(
        f"{name}: it is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Save it as "
        f"UTF-8, or {_HOW_TO_NAME}."
    )


def encoding_warnings(name: str, used: str, given: str | None) -> list[str]:
    """Return a warning if the encoding that was used is only an assumption."""
    if given or used not in _ASSUMED:
        return []
    return [
        f"{name} is not UTF-8, so it was read as {_ASSUMED[used]}. If that is wrong, "
        f"{_HOW_TO_NAME}."
    ]


@contextmanager
def adding_to_errors(warnings: list[str]) -> Iterator[None]:
    """Append the warnings to any input error, because a wrong encoding may be its cause."""
    try:
        yield
    except InputError as error:
        if not warnings:
            raise
        raise InputError(" ".join([str(error), *warnings])) from error


def is_unicode(raw: bytes) -> bool:
    """Return whether the bytes have a byte-order mark or are valid UTF-8 text."""
    if any(raw.startswith(mark) for mark, _ in _MARKS):
        return True
    try:
        return "\0" not in raw.decode()
    except UnicodeDecodeError:
        return False


def _candidates(raw: bytes) -> list[str]:
    if marked := [encoding for mark, encoding in _MARKS if raw.startswith(mark)]:
        return marked[:1]
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if even + odd > len(raw[:2000]) // 4:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _mostly_utf8(raw: bytes) -> bool:
    text = raw[:1_000_000].decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * broken


def read_text(path: Path) -> str:
    try:
        return decode(path.read_bytes(), str(path))[0]
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
