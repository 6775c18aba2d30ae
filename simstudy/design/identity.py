"""What must be equal for two results to be of the same thing: parameters, and users' source."""

import hashlib
import json
import sys
from typing import Any

from simstudy.design.grid import exact
from simstudy.design.members import Member
from simstudy.design.source import Reader
from simstudy.estimators.function import FunctionEstimator
from simstudy.models.wrapper import FunctionWrapper
from simstudy.plugins import Plugin, arguments
from simstudy.store.manifest import Code, Manifest

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


class Identities:
    """Those of one run. `earlier` is the manifest of the folder in which it goes on."""

    def __init__(self, earlier: Manifest | None) -> None:
        self._earlier = earlier
        self._known: dict[int, dict[str, Any]] = {}
        self._read: set[str] = set()
        self.code: dict[str, Code] = {}

    def of(self, member: Member, built: Plugin) -> dict[str, Any]:
        """Its parameters but for `cost`, which changes no estimate, and a digest of its source."""
        if member.key not in self._read:  # no factor changes the source
            self._read.add(member.key)
            if code := self._source(member.key, built):
                self.code[member.key] = code
        if id(built) not in self._known:
            found = {key: exact(x) for key, x in member.describe(built).items() if key != "cost"}
            source = {"source": self.code[member.key].digest} if member.key in self.code else {}
            self._known[id(built)] = found | source
        return self._known[id(built)]

    def _source(self, key: str, built: Plugin) -> Code | None:
        # An argument may be no more than the name of a function.
        wrapped = built.function if isinstance(built, FunctionWrapper | FunctionEstimator) else None
        named = built.named_functions if isinstance(built, FunctionWrapper) else []
        things = [*type(built).__mro__, wrapped, arguments(built), named]
        if not (parts := list(Reader(portable=False).code(things))):
            return None
        now = Code(digest(parts), _PYTHON)
        before = self._earlier.code.get(key) if self._earlier else None
        if self._earlier is None or before is None or before.python == _PYTHON:
            return now
        return before
