"""Tell the user how a run is going, and what would help if it is slow."""

import math
from pathlib import Path

from simstudy.design.units import Design, Unit
from simstudy.engine.watch import Watch, describe_call

_COARSE_BLOCK_SECONDS = 60.0
_WORTH_SHARING_SECONDS = 10.0  # A block that takes less is not worth a change of streams.


class Observer:
    """Receives news of a run. This base class ignores it."""

    def opened(self, path: Path) -> None:
        """Learn that the run has its folder."""

    def advanced(self, share: float) -> None:
        """Learn that this share of the work is done."""

    def set_waiting(self, is_waiting: bool) -> None:
        """Learn that the run has begun or ceased to wait for a cluster's workers."""

    def notify(self, message: str) -> None:
        """Pass on something routine, such as that a run is being resumed."""

    def announce(self, message: str) -> None:
        """Pass on something that a user of Python should be shown too."""

    def warn(self, message: str) -> None:
        """Pass on something that the user may have to act on."""


class Adviser:
    """Suggests a time limit or smaller blocks, each at most once."""

    def __init__(self, observer: Observer, design: Design) -> None:
        self._observer, self._m = observer, design.study.m
        self._block_count = sum(math.ceil(self._m / unit.sampler.block) for unit in design.units)
        self._may_suggest_timeout, self._may_suggest_block = not design.study.timeout, True

    def consider_call(self, unit: Unit, watch: Watch, usual_seconds: float | None) -> None:
        site = watch.status.site
        if self._may_suggest_timeout and site and watch.is_call_slow(usual_seconds):
            self._may_suggest_timeout = False
            self._observer.announce(
                f"Note: {describe_call(site, unit.scenario.title, watch.status.replication)} has "
                f"run for {watch.call_seconds:.0f} s, far longer than on other data sets. If it "
                "hangs, stop the run, and go on with a limit in seconds, as in timeout=30."
            )

    def consider_block(self, unit: Unit, seconds_per_replication: float, workers: int) -> None:
        sampler = unit.sampler
        # A vectorised function needs whole batches, which are larger than an ordinary block.
        is_batched = unit.has_vectorised_functions and sampler.largest_batch > sampler.block
        size = min(sampler.largest_batch if is_batched else sampler.block, self._m)
        seconds = seconds_per_replication * size
        if not (self._may_suggest_block and sampler.draws_one_at_a_time and size > 1):
            return
        if seconds > _COARSE_BLOCK_SECONDS:
            problem = f"a block takes about {seconds:.0f} s, and an interruption loses that much"
        elif self._block_count < workers and seconds > _WORTH_SHARING_SECONDS:
            problem = f"there are fewer blocks than the {workers} workers"
        else:
            return
        self._may_suggest_block = False
        cure = "block=1 for finer steps, which changes its random numbers"
        if is_batched:
            cure = f"block={sampler.block} for finer steps"
        self._observer.announce(
            f"Note: model {unit.scenario.name} is shared out and saved in blocks of {size} data "
            f"sets, and {problem}. Give it {cure}."
        )
