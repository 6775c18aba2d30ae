"""Write each file whole or not at all, and make safe file names from users' text."""

import errno
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from simstudy.common.errors import InputError

Json: TypeAlias = dict[str, Any]
"""A JSON object as it is read from a file or written to one."""

FORMAT = 3
"""The version of the files in a run folder."""
UNFINISHED = ".unfinished"


@contextmanager
def replace_atomically(path: Path) -> Iterator[Path]:
    """Yield a hidden file to write to, which takes the place of `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
    try:
        draft.unlink(missing_ok=True)  # It might be a link to a file elsewhere.
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write(path: Path, content: str | bytes, durable: bool = False) -> None:
    """Write a file. A `durable` one cannot be made again, and so must outlast a power cut."""
    with replace_atomically(path) as draft, draft.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write_for_user(path: Path, content: str | bytes) -> None:
    """Write a file that the user named, and explain any failure."""
    try:
        if path.exists() and not path.is_file():  # A device such as /dev/stdout must stay.
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            write(path, content)
    except OSError as error:
        raise InputError(
            f"out: cannot write {path}: {error.strerror}. {suggest_cure(error)}"
        ) from error


def write_index(path: Path, content: Json) -> None:
    """Write a manifest or a sweep's index, with a line for each entry of a list.

    That is easy to read, and far quicker to write than indented JSON.
    """
    encode = json.JSONEncoder(ensure_ascii=False, default=vars).encode

    def encode_in_lines(value: object) -> str:
        if isinstance(value, list) and value and not isinstance(value[0], str):
            return "[\n  " + ",\n  ".join(map(encode, value)) + "\n ]"
        return encode(value)

    content = {"format": FORMAT, **content}
    items = (f" {encode(key)}: {encode_in_lines(value)}" for key, value in content.items())
    write(path, "{\n" + ",\n".join(items) + "\n}\n", durable=True)


def suggest_cure(error: OSError) -> str:
    """Return advice on a file that cannot be written."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Make room."
    if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
        return "Close the file if another program has it open, and check that you may write there."
    return "Check the folder and its disk."


def read_index(path: Path, required: tuple[str, ...]) -> Json:
    """Read a manifest or a sweep's index. Refuse one that is damaged or of a later format."""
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


def make_slug(text: str, most: int = 40) -> str:
    """Return the text in a form that is readable and harmless in a file name, but not unique."""
    return re.sub(r"[^A-Za-z0-9_.=+-]+|\.{2,}", "_", text).strip("._-=+")[:most] or "x"
