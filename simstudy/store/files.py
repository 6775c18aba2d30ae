"""Writing a file whole or not at all, and making file names from users' text."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simstudy.errors import InputError

FORMAT = 1
UNFINISHED = ".unfinished"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file to write to, which takes the place of `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
    try:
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


def write_index(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, **content}, indent=1, ensure_ascii=False)
    write(path, text + "\n", durable=True)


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
