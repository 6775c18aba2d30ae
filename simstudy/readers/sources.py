"""A user's table before it is understood: its bytes, its kind, and how to read it."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from simstudy import checks
from simstudy.errors import InputError, suggest

MOST_BYTES = 1_000_000_000
MOST_ROWS = 20_000_000
_DEEPEST = 3  # archives within archives
_PACKED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2,
    rb"\xfd7zXZ\x00": lzma,
}
_KINDS = {
    rb"PK\x03\x04": "xlsx",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\x00|FEA1": "feather",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "stata",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n": "rds",
    rb"RD[XA][23]\n": "rda",
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as plain xlsx or CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257}ustar[\x00 ])": (
        "an archive of a kind that is not read. Unpack it, or use gzip, bz2, xz or zip"
    ),
}


@dataclass(frozen=True)
class Options:
    """Each is found out from the file unless it is given."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_footer: int | None = None
    header_line: int | None = None
    row_names: bool | None = None  # whether a field beyond the header's is the first, as in R

    def __post_init__(self) -> None:
        for name in ("sheet", "encoding", "delimiter"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name}: got {value!r}. Give text.")
        if self.decimal is not None:
            checks.choice("--decimal", self.decimal, (".", ","))
        for name, least in (("skip_footer", 0), ("header_line", 1)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(
                    self, name, checks.integer(f"--{name.replace('_', '-')}", value, least)
                )
        if self.row_names is not None:
            checks.flag("row_names", self.row_names)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise InputError(f"{name}: no such argument. {suggest(name, known)}")
        return cls(**given)


def fold(name: Any) -> str:
    """Names that differ only in case or surrounding spaces are the same name."""
    return str(name).strip().strip("\ufeff\u200b").casefold()


def matching(path: str | os.PathLike[str]) -> list[str]:
    """The path itself; or, if it is a pattern, its files in natural order."""
    name = os.fspath(path)
    if Path(name).exists() or not re.search(r"[*?\[]", name):
        return [name]
    if not (found := glob.glob(name, recursive=True)):  # noqa: PTH207
        raise InputError(f"{name}: no file matches. Check the pattern.")
    return sorted(found, key=_natural)


def _natural(name: str) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def read_bytes(path: str | os.PathLike[str]) -> tuple[bytes, str]:
    """The content and what to call it. "-" is standard input."""
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        if path == "-":
            return _limited(sys.stdin.buffer, name), name
        check_size(name, Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            return _limited(file, name), name
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from error


def unpacked(raw: bytes, name: str, depth: int = 0) -> Iterator[tuple[bytes, str]]:
    """The file itself, or each that it holds. The limit is on the unpacked bytes."""
    if not raw or raw.isspace():
        raise InputError(f"{name}: it is empty. Give a table with a header row.")
    library = next((own for mark, own in _PACKED.items() if re.match(mark, raw)), None)
    if depth == _DEEPEST or not (library or raw.startswith(b"PK\x03\x04")):
        yield raw, name
        return
    try:
        if library:
            with library.open(io.BytesIO(raw)) as stream:
                inner = [(_limited(stream, f"{name}, unpacked"), name)]
        else:
            inner = _members(raw, name)
    except (
        OSError,
        EOFError,
        RuntimeError,
        lzma.LZMAError,
        zlib.error,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{name}: it cannot be unpacked ({error}). Make it again.") from error
    for content, own in inner:
        yield from [(content, own)] if content is raw else unpacked(content, own, depth + 1)


def _members(raw: bytes, name: str) -> list[tuple[bytes, str]]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(f"{name}, unpacked", sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook
            return [(raw, name)]
        files = [x for x in names if not re.search(r"/$|(^|/)(\.|__MACOSX/)", x)]
        if not files:
            raise InputError(f"{name}: the archive holds no file.")
        return [(archive.read(own), f"{name}/{own}") for own in sorted(files, key=_natural)]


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
    for cause in (cause for mark, cause in _REFUSED.items() if re.match(mark, raw)):
        raise InputError(f"{name}: {cause}.")
    return next((own for mark, own in _KINDS.items() if re.match(mark, raw)), "text")
