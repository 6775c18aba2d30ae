"""One checkpoint file for each unit.

The layout is a line with the SHA-256 of the rest, and then two zlib streams: a line of JSON, and
the arrays that the JSON points into. Those are little-endian doubles, with the first bytes of
all of them first, which compresses better. Format 1 neither compressed nor regrouped the bytes.
"""

import hashlib
import json
import math
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.measures import tails
from simstudy.measures.features import Usable
from simstudy.measures.mean_check import MeanCheck
from simstudy.measures.moments import LEFT, RIGHT, Moments
from simstudy.measures.record import Node, Piece, Progress, Record
from simstudy.notes import Note
from simstudy.store import files

_MOST_SLICES = 6


class Probe(NamedTuple):
    """The first few data sets and estimates, by which a change to any code or file shows."""

    data: Array  # a few sums of each data set, shape (sums, data sets)
    outputs: dict[str, Array]  # by series id
    widths: dict[str, int]  # the data sets that the first block had when each was computed
    repeats: bool = True  # whether the model draws the same again from the same stream
    alike: bool = False  # whether it draws the same from any stream


@dataclass(frozen=True, eq=False)
class Checkpoint:
    progress: dict[str, Progress] = field(default_factory=dict)  # by series id
    check: MeanCheck = field(default_factory=MeanCheck)
    drawn: int = 0  # the macroreplication that `check` and `hashes` have reached
    probe: Probe | None = None
    # Of the rows of a model that does not repeat itself.
    hashes: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    damaged: bool = False


def _file(folder: Path, unit_id: str) -> Path:
    return folder / "checkpoints" / f"{files.slug(unit_id)}.bin"


def write(folder: Path, unit_id: str, checkpoint: Checkpoint) -> None:
    places: dict[bytes, int] = {}
    blob = bytearray()

    def pack(array: Array) -> Any:
        """By slices, each stored once: the estimators of a cell have many in common."""
        slices = array if array.ndim > 1 and 0 < len(array) <= _MOST_SLICES else [array]
        at = []
        for data in (np.asarray(part, "<f8").tobytes() for part in slices):
            if data not in places:
                places[data] = len(blob)
                blob.extend(data)
            at.append(places[data])
        return {"at": at, "shape": array.shape}

    content = {
        "series": {
            key: [_stored(progress.whole), _stored(progress.rest), progress.loose]
            for key, progress in checkpoint.progress.items()
        },
        "check": [checkpoint.drawn, *checkpoint.check],
        "probe": checkpoint.probe,
        "hashes": checkpoint.hashes.view(float),
    }
    head = json.dumps(content, default=pack).encode()
    regrouped = np.frombuffer(blob, np.uint8).reshape(-1, 8).T.tobytes()
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)  # on doubles as good as a search, and faster
    body = zlib.compress(head + b"\n", 1) + packer.compress(regrouped) + packer.flush()
    files.write(_file(folder, unit_id), hashlib.sha256(body).hexdigest().encode() + b"\n" + body)


def _stored(record: Record) -> dict[str, Any]:
    return vars(record) | {"top": tails.shortened(record.top)}


def read(folder: Path, unit_id: str) -> Checkpoint:
    """An absent or damaged file gives an empty checkpoint, so its work is done again."""
    try:
        digest, _, body = _file(folder, unit_id).read_bytes().partition(b"\n")
    except FileNotFoundError:
        return Checkpoint()
    if digest != hashlib.sha256(body).hexdigest().encode():
        return Checkpoint(damaged=True)
    if body.startswith(b"{"):
        head, _, blob = body.partition(b"\n")
    else:
        head, _, regrouped = _decompressed(body).partition(b"\n")
        blob = np.frombuffer(regrouped, np.uint8).reshape(8, -1).T.tobytes()

    def unpack(entry: dict[str, Any]) -> Any:
        if entry.keys() != {"at", "shape"}:
            return entry
        size = 8 * math.prod(entry["shape"]) // len(entry["at"])
        joined = b"".join(blob[at : at + size] for at in entry["at"])
        return np.frombuffer(joined, "<f8").reshape(entry["shape"])

    content = json.loads(head, object_hook=unpack)
    drawn, *check = content["check"]
    return Checkpoint(
        {key: _progress(*parts) for key, parts in content["series"].items()},
        MeanCheck(*check),
        drawn,
        Probe(*content["probe"]) if content.get("probe") else None,
        content.get("hashes", np.empty(0)).view(np.uint64),
    )


def _decompressed(streams: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    first = unpacker.decompress(streams)
    return first + _decompressed(unpacker.unused_data) if unpacker.unused_data else first


def _progress(whole: dict[str, Any], rest: dict[str, Any], loose: Any = ()) -> Progress:
    pieces = (Piece(*piece) for piece in loose)
    with_notes = tuple(piece._replace(notes=_notes(piece.notes)) for piece in pieces)
    return Progress(_record(whole), _record(rest), with_notes)


def _notes(stored: Any) -> tuple[Note, ...]:
    return tuple(Note(*note) for note in stored)


def _record(stored: dict[str, Any]) -> Record:
    if "pseudo" in stored:  # format 1, which also remembered more of the tails
        stored["substudies"], stored["top"] = stored.pop("pseudo"), tails.largest(stored["top"])
    nodes = tuple(Node(start, blocks, _moments(*x)) for start, blocks, x in stored["nodes"])
    return Record(**{**stored, "nodes": nodes, "notes": _notes(stored["notes"])})


def _moments(origin: Array, m: Array, mean: Array, scatter: Array, unit: float = 1.0) -> Moments:
    if len(m) < len(Usable):  # format 1 had no unbounded interval and no p-value
        m, mean, scatter = (
            np.array([*groups, groups[Usable.INTERVAL], np.zeros_like(groups[0])])
            for groups in (m, mean, scatter)
        )
    if scatter.ndim > 2:  # and it had the products of all features
        scatter = scatter[:, LEFT, RIGHT]
    return Moments(origin, m, mean, scatter, unit)
