"""From bytes to text: the one place that knows encodings and line ends."""

import codecs
from pathlib import Path

from simstudy.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
                    "Mend that line, or save the file again as UTF-8."
                ) from None
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n"), candidate
    raise InputError(
        f"{name}: not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Save it as UTF-8."
    )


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
