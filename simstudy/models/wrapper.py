"""What the models that wrap a user's function share."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from simstudy import checks
from simstudy.errors import InputError
from simstudy.functions import REQUIRED, as_function, checked_params, misfit, named_parameters
from simstudy.plugins import Plugin, locate


class Wrapper(Plugin):
    """Holds `function(rng, **params)`."""

    def __init__(self, function: str | Callable[..., Any], params: Any, block: int | None) -> None:
        self.function = locate("function", function)
        self._defaults = named_parameters(self.function, after=1)
        if reason := misfit(self.function, 1, dict.fromkeys(self._defaults)):
            raise InputError(f"function: {reason}. It is called as function(rng, **params).")
        self.params = checked_params(self.function, params, first=1)
        self.block = None if block is None else checks.integer("block", block)
        self.named_functions: list[Callable[..., Any]] = []
        """Those that `truth` and the like name, whose source is part of the model's identity."""
        self._immutable = all(isinstance(x, str | int | float) for x in self.params.values())

    def declare_function(self, key: str, given: Any) -> None:
        if isinstance(given, str) and (function := as_function(key, given)):
            self.named_functions.append(function)

    def parameters(self) -> dict[str, Any]:
        """The value of each that has one."""
        defaults = {name: x for name, x in self._defaults.items() if x is not REQUIRED}
        return defaults | self.params

    def unset(self) -> list[str]:
        return [x for x in self._defaults if self._defaults[x] is REQUIRED and x not in self.params]

    def fresh_params(self) -> Mapping[str, Any]:
        return self.params if self._immutable else copy.deepcopy(self.params)
