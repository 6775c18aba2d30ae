"""Find a user's files, read and unpack their bytes, and recognise their formats.

Formats are recognised by their first bytes and never by the file's name, so that standard input and
misnamed files work.
"""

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
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import IO, NamedTuple

from simstudy.common.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_ROWS = 20_000_000
_MAX_ARCHIVE_DEPTH = 3
_BYTES_PER_READ = 1 << 24

_ZIP_SIGNATURE = b"PK\x03\x04"
_COMPRESSION_SIGNATURES: dict[bytes, ModuleType] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2,
    rb"\xfd7zXZ\x00": lzma,
}
_FORMAT_SIGNATURES = {
    _ZIP_SIGNATURE: "xlsx",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\x00|FEA1": "feather",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "stata",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n": "rds",
    rb"RD[XA][23]\n": "rda",
}
_UNSUPPORTED_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel file. Save it as plain xlsx or CSV.",
    # These are zstd, 7z, rar and tar.
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257}ustar[\x00 ])": (
        "this kind of archive is not supported. Unpack it, or use gzip, bz2, xz or zip."
    ),
}
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
)


class Source(NamedTuple):
    """The content of one file, and the name by which messages refer to it."""

    name: str
    content: bytes


def expand_pattern(path: str | os.PathLike[str]) -> list[str]:
    """Return the files that match a glob pattern, in natural order, or else the path itself."""
    name = os.fspath(path)
    if Path(name).exists() or not re.search(r"[*?\[]", name):
        return [name]
    matches = glob.glob(name, recursive=True)  # noqa: PTH207
    if not matches:
        raise InputError(f"{name}: no file matches. Check the pattern.")
    return sorted(matches, key=_natural_sort_key)


def _natural_sort_key(name: str) -> list[str | int]:
    """Return a key that sorts job2 before job10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def read_sources(path: str | os.PathLike[str]) -> Iterator[Source]:
    """Yield the file, or each file in it if it is an archive. The path "-" is standard input."""
    return _unpack(_read_file(path), depth=0)


def _read_file(path: str | os.PathLike[str]) -> Source:
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        if path == "-":
            return Source(name, _read_within_limit(sys.stdin.buffer, name))
        _check_byte_count(name, Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            return Source(name, _read_within_limit(file, name))
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}. Check the path.") from error


def _unpack(source: Source, depth: int) -> Iterator[Source]:
    if not source.content or source.content.isspace():
        raise InputError(f"{source.name}: it is empty. Give a table with a header row.")
    try:
        members = _open_archive(source) if depth < _MAX_ARCHIVE_DEPTH else None
    except _UNPACKING_ERRORS as error:
        raise InputError(
            f"{source.name}: it cannot be unpacked ({error}). Create it again."
        ) from error
    if members is None:
        yield source
        return
    for member in members:
        yield from _unpack(member, depth + 1)


def _open_archive(source: Source) -> list[Source] | None:
    """Return the files in an archive or a compressed file, or None if it is neither."""
    for signature, library in _COMPRESSION_SIGNATURES.items():
        if re.match(signature, source.content):
            with library.open(io.BytesIO(source.content)) as stream:
                content = _read_within_limit(stream, f"{source.name}, unpacked")
            return [Source(source.name, content)]
    if source.content.startswith(_ZIP_SIGNATURE):
        return _open_zip(source)
    return None


def _open_zip(source: Source) -> list[Source] | None:
    """Return the files in a zip archive, or None if it is a workbook, which is zipped too."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        unpacked_size = sum(member.file_size for member in archive.infolist())
        _check_byte_count(f"{source.name}, unpacked", unpacked_size)
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            return None
        folder_or_hidden = r"/$|(^|/)(\.|__MACOSX/)"
        files = [name for name in names if not re.search(folder_or_hidden, name)]
        if not files:
            raise InputError(f"{source.name}: the archive holds no file.")
        files.sort(key=_natural_sort_key)
        return [Source(f"{source.name}/{name}", archive.read(name)) for name in files]


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    """Read in pieces, so that an endless stream is stopped before it fills the memory."""
    buffer = io.BytesIO()
    while piece := stream.read(_BYTES_PER_READ):
        buffer.write(piece)
        _check_byte_count(name, buffer.tell())
    return buffer.getvalue()


def _check_byte_count(name: str, count: int) -> None:
    _check_limit(name, count, MAX_BYTES, "bytes")


def check_row_count(name: str, count: int) -> None:
    _check_limit(name, count, MAX_ROWS, "rows")


def _check_limit(name: str, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(
            f"{name}: {count:,} {unit} are past the limit of {limit:,}. Split the file, or "
            "keep only the columns that are needed."
        )


def detect_format(source: Source) -> str:
    """Return the name of the file's format. Whatever has no known signature is "text"."""
    for signature, problem in _UNSUPPORTED_SIGNATURES.items():
        if re.match(signature, source.content):
            raise InputError(f"{source.name}: {problem}")
    for signature, file_format in _FORMAT_SIGNATURES.items():
        if re.match(signature, source.content):
            return file_format
    return "text"
