"""Writing a file whole or not at all, and making file names from users' text."""

import errno
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simstudy.errors import InputError

FORMAT = 3
UNFINISHED = ".unfinished"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file to write to, which takes the place of `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
    try:
        draft.unlink(missing_ok=True)  # it might be a link
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write(path: Path, content: str | bytes, durable: bool = False) -> None:
    """`durable` is for a file that cannot be made again, so must outlast a power cut."""
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write_asked(path: Path, content: str | bytes) -> None:
    """A file that the user named."""
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout, which is not to be replaced
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            write(path, content)
    except OSError as error:
        raise InputError(f"out: cannot write {path}: {error.strerror}. {cure(error)}") from error


def write_index(path: Path, content: dict[str, Any]) -> None:
    """A line for each entry of a list: easy to read, and far quicker to write than indented."""
    encode = json.JSONEncoder(ensure_ascii=False, default=vars).encode

    def lines(value: Any) -> str:
        if not (isinstance(value, list) and value and not isinstance(value[0], str)):
            return encode(value)
        return "[\n  " + ",\n  ".join(map(encode, value)) + "\n ]"

    items = (f" {encode(key)}: {lines(x)}" for key, x in {"format": FORMAT, **content}.items())
    write(path, "{\n" + ",\n".join(items) + "\n}\n", durable=True)


def cure(error: OSError) -> str:
    """What to do about a file that cannot be written."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Make room."
    if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
        return "Close the file if another program has it open, and check that you may write there."
    return "Check the folder and its disk."


def read_index(path: Path, required: tuple[str, ...]) -> dict[str, Any]:
    """A manifest or a sweep's index, refused if it is damaged or of a later format."""
    try:
        content = dict(json.loads(path.read_bytes()))
        if content["format"] <= FORMAT:
            return {key: content[key] for key in required} | content
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged or not from simstudy ({error!r}). Restore it from a copy."
        ) from error
    raise InputError(
        f"{path} has format version {content['format']}, newer than this simstudy's {FORMAT}. "
        "Upgrade simstudy."
    )


def slug(text: str, most: int = 40) -> str:
    """Readable and harmless as part of a file name, but not unique."""
    return re.sub(r"[^A-Za-z0-9_.=+-]+|\.{2,}", "_", text).strip("._-=+")[:most] or "x"
