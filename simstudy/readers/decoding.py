"""Turn bytes into text. This is the one module that knows about encodings and line ends.

A byte-order mark or valid UTF-8 settles the encoding. Anything else can only be assumed, so it
comes with a warning that says how to name another.
"""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from simstudy.common.errors import InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ASSUMED_ENCODINGS = {"cp1252": "Windows-1252", "utf-16-le": "UTF-16", "utf-16-be": "UTF-16"}
_HOW_TO_NAME_ENCODING = "name its encoding, as in --encoding cp1250 (in Python, encoding='cp1250')"
_DOS_END_OF_FILE = "\x1a"


class Decoded(NamedTuple):
    text: str
    """The text, with a line feed for every kind of line end."""
    warnings: list[str]


def decode(content: bytes, name: str, encoding: str | None = None) -> Decoded:
    """Decode the content of the file `name`, in the given encoding or else in the likeliest."""
    for candidate in [encoding] if encoding else _list_likely_encodings(content):
        try:
            text = content.decode(candidate)
        except LookupError:
            raise InputError(
                f"--encoding: {encoding!r} is not known. Try utf-8 or cp1252."
            ) from None
        except UnicodeDecodeError as error:
            if not encoding and candidate == "utf-8" and _is_mostly_utf8(content):
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{name}, line {line}: a byte is not UTF-8, though other text is. Correct that "
                    f"line, save the file again as UTF-8, or {_HOW_TO_NAME_ENCODING}."
                ) from None
            continue
        if "\0" in text:  # Real text has no null characters, so this encoding is wrong.
            continue
        text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if encoding or candidate not in _ASSUMED_ENCODINGS:
            return Decoded(text, [])
        return Decoded(text, [describe_assumption(name, _ASSUMED_ENCODINGS[candidate])])
    raise InputError(
        f"{name}: it is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Save it as "
        f"UTF-8, or {_HOW_TO_NAME_ENCODING}."
    )


def describe_assumption(name: str, encoding: str) -> str:
    return (
        f"{name} is not UTF-8, so it was read as {encoding}. If that is wrong, "
        f"{_HOW_TO_NAME_ENCODING}."
    )


def _list_likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return [encoding]
    # In UTF-16, one of the two bytes of every ASCII character is zero.
    sample = content[:2000]
    even_zeros, odd_zeros = sample[0::2].count(0), sample[1::2].count(0)
    if even_zeros + odd_zeros > len(sample) // 4:
        return ["utf-16-le" if odd_zeros > even_zeros else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _is_mostly_utf8(content: bytes) -> bool:
    """Return whether most of the characters beyond ASCII are valid UTF-8."""
    text = content[:1_000_000].decode(errors="replace")
    invalid_count = text.count("\ufffd")
    non_ascii_count = len(text) - len(text.encode("ascii", "ignore"))
    return non_ascii_count > 2 * invalid_count


def is_unicode(content: bytes) -> bool:
    """Return whether the content has a byte-order mark or is valid UTF-8 text."""
    if content.startswith(tuple(_BYTE_ORDER_MARKS)):
        return True
    try:
        return "\0" not in content.decode()
    except UnicodeDecodeError:
        return False


@contextmanager
def append_to_errors(warnings: Sequence[str]) -> Iterator[None]:
    """Append the warnings to any input error, because a wrong encoding may be its cause."""
    try:
        yield
    except InputError as error:
        if not warnings:
            raise
        raise InputError(" ".join([str(error), *warnings])) from error


def read_text(path: Path) -> str:
    """Read a text file, such as a config, in any of the common encodings."""
    try:
        return decode(path.read_bytes(), str(path)).text
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
