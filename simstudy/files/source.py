"""A user's table before it is understood: its bytes, its kind, and how to read it."""

import io
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy import checks
from simstudy.errors import InputError

MOST_BYTES = 1_000_000_000
MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class Options:
    """Each is found out from the file unless it is given."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_footer: int | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            checks.choice("--decimal", self.decimal, (".", ","))
        if self.skip_footer is not None:
            checks.integer("--skip-footer", self.skip_footer, 0)


def fold(name: Any) -> str:
    """Names that differ only in case or surrounding spaces are the same name."""
    return str(name).strip().strip("\ufeff\u200b").casefold()


def read_bytes(path: str | os.PathLike[str]) -> tuple[bytes, str]:
    """The content and what to call it. "-" is standard input."""
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        if path == "-":
            raw = _limited(sys.stdin.buffer, name)
        else:
            check_size(name, Path(path).stat().st_size)
            with Path(path).open("rb") as file:
                raw = _limited(file, name)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from error
    if not raw.strip():
        raise InputError(f"{name}: it is empty. Give a table with a header row.")
    return raw, name


def _limited(stream: Any, name: str) -> bytes:
    buffer = io.BytesIO()
    while chunk := stream.read(1 << 24):
        buffer.write(chunk)
        check_size(name, buffer.tell())
    return buffer.getvalue()


def check_size(name: str, size: int = 0, rows: int = 0) -> None:
    for amount, most, unit in ((size, MOST_BYTES, "bytes"), (rows, MOST_ROWS, "rows")):
        if amount > most:
            raise InputError(
                f"{name}: {amount:,} {unit} are past the limit of {most:,}. Split the file, or "
                "keep only the columns that are needed."
            )


def kind(raw: bytes, name: str) -> str:
    """By content, so that standard input and misnamed files work."""
    if raw.startswith(b"PK\x03\x04"):
        return "xlsx"
    if raw.startswith(b"PAR1"):
        return "parquet"
    if raw.startswith(b"<stata_dta>") or (102 <= raw[0] <= 115 and raw[1:3] in (b"\1\1", b"\2\1")):
        return "stata"
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    if raw.startswith(b"\x1f\x8b"):
        raise InputError(
            f"{name}: it is compressed. Unpack it, as in `zcat FILE | simstudy ... -`."
        )
    return "text"
