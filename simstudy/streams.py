"""Random streams, each keyed by what it is for, and the global generators of users' code.

A block's key is (seed, model name, n, block number). So a result depends on neither the workers
nor the rest of the study, scenarios use common random numbers, and a larger m extends a smaller.
"""

import hashlib
import json
import random
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import numpy as np


class Use(IntEnum):
    DATA = 0
    RESAMPLING = 1


class Stream:
    def __init__(self, *key: Any) -> None:
        self._digest = hashlib.sha256(json.dumps(key).encode()).digest()

    def seed(self, use: Use) -> np.random.SeedSequence:
        words = np.frombuffer(self._digest, "<u4")  # twice as fast as the integer that they make
        entropy: Any = words if words[-1] else int.from_bytes(self._digest, "little")
        return np.random.SeedSequence(entropy, spawn_key=(int(use),))

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.seed(Use.DATA)))  # NumPy's fastest

    def seed_globals(self) -> None:
        """For code that uses `np.random` or `random` in place of its `rng`."""
        # Both are Mersenne twisters, which one seed would make give the same numbers.
        np.random.seed(np.frombuffer(self._digest, "<u4", count=4))  # noqa: NPY002
        random.seed(int.from_bytes(self._digest[16:], "little"))


def globals_state() -> tuple[Any, Any]:
    """Equal before and after a call if it drew nothing from the global generators."""
    return _plain(np.random.get_state(legacy=False)), random.getstate()  # noqa: NPY002


def state_of(rng: np.random.Generator) -> Any:
    return _plain(rng.bit_generator.state), getattr(rng.bit_generator.seed_seq, "state", {}).get(
        "n_children_spawned"
    )


def _plain(state: Any) -> Any:
    if isinstance(state, dict):
        return {key: _plain(item) for key, item in state.items()}
    return state.tobytes() if isinstance(state, np.ndarray) else state


@contextmanager
def borrowing_globals(stream: Stream) -> Iterator[None]:
    """Seed the global generators, and give the caller's states back afterwards."""
    numpys, pythons = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    stream.seed_globals()
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)
