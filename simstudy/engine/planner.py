"""Cut what is left of one unit into tasks. How it is cut changes no result."""

import math

from simstudy.engine.calls import STRIDE
from simstudy.engine.simulate import Task, TaskResult
from simstudy.engine.state import UnitState
from simstudy.measures.until import next_look

_MOST_KEPT_IN_A_TASK = 100_000
_OVERHEADS_IN_A_TASK = 5
_FAST_SECONDS = 0.005  # Beside a stride that takes longer, seeding the global generators is free.
_FAST_SECONDS_WITH_SCORES = 0.5  # They are seeded and restored around every call of a score.


class Planner:
    def __init__(self, state: UnitState) -> None:
        self.state, sampler = state, state.unit.sampler
        self.seconds_per_replication: float | None = None
        self._handed_out = 0  # Tasks have been made up to this macroreplication.
        self._needs_seeding = False
        self._overhead = 0.0  # A task within a block must still draw all of that block.
        # A vectorised model's block is large, so slow functions share it one stride at a time.
        has_functions = any(method.function for method in state.unit.methods)
        splits_blocks = has_functions and not sampler.draws_in_turn
        self._smallest_task = min(STRIDE, sampler.block) if splits_blocks else sampler.block

    def rewind(self) -> None:
        """Plan from the unit's state again, because no task is still to come back."""
        self._handed_out = 0

    def record_time(self, task: Task, result: TaskResult) -> None:
        count, block = len(task.replications), self.state.unit.sampler.block
        self._needs_seeding |= result.needed_seeding
        if not result.results:
            return
        if count < block and self._smallest_task < block:
            self._overhead = result.seconds - result.function_seconds
            self.seconds_per_replication = result.function_seconds / count + self._overhead / block
        else:
            self.seconds_per_replication = result.seconds / count

    def find_missing(self) -> dict[int, list[range]]:
        """Return the macroreplications that each series needs: lost kept ones, and new ones."""
        state, missing = self.state, {}
        block, m = state.unit.sampler.block, state.settings.m
        for position, series in enumerate(state.unit.series):
            ranges = []
            kept, due = state.count_kept(position), min(state.settings.keep, state.count(position))
            if kept < due and not series.extra:
                ranges.append(range(kept - kept % block, min(m, math.ceil(due / block) * block)))
            if not state.is_finished(position):
                ranges.append(range(state.next_replication(position), m))
            # New terms need a new pass over the unit. Going on for as long again finds more of
            # them first, so that there are few passes however many terms there are.
            if state.new_terms_at is not None:
                ranges = [each for each in ranges if each.start < 2 * state.new_terms_at]
            if ranges:
                missing[position] = ranges
        return missing

    def plan_task(self, seconds: float, workers: int) -> Task | None:
        """Return a task of about this length, or None if no more is worth starting for now."""
        state, settings, block = self.state, self.state.settings, self.state.unit.sampler.block
        missing = self.find_missing()
        ranges = [each for series_ranges in missing.values() for each in series_ranges]
        open_starts = [each.start for each in ranges if each.stop > self._handed_out]
        if not open_starts:
            return None
        start = max(self._handed_out, min(open_starts))
        if state.new_terms_at is not None and start >= 2 * state.new_terms_at:
            return None

        # A task must not cross a point at which a series joins or leaves, or the last whole block.
        edges = {edge for each in ranges for edge in (each.start, each.stop)}
        end = min(edge for edge in (*edges, settings.m - settings.m % block) if edge > start)
        if until := settings.until:
            # Work past a stopping point is wasted, so go no further ahead than half again.
            horizon = max(until.minimum, 1.5 * min(each.start for each in ranges)) + workers * block
            if self._handed_out and start >= horizon:
                return None
            end = min(end, block * next_look(max(start, until.minimum - 1) // block))

        positions = [i for i, needed in missing.items() if any(start in each for each in needed)]
        self._handed_out = self._choose_stop(
            start, end, self._choose_size(seconds, start, len(positions))
        )
        return Task(
            unit=state.unit.number,
            replications=range(start, self._handed_out),
            m=settings.m,
            positions=positions,
            tail_thresholds={position: state.thresholds(position) for position in positions},
            seen_terms=state.unit.seen_terms,
            keep=settings.keep,
            fatal_calls=state.fatal_calls,
            wants_hashes=state.wants_hashes,
            tries_without_seeding=start > 0 and self._is_fast() and not self._needs_seeding,
        )

    def _is_fast(self) -> bool:
        unit = self.state.unit
        stride_seconds = (self.seconds_per_replication or 1) * min(unit.sampler.block, STRIDE)
        has_scores = any(series.score for series in unit.series)
        limit = _FAST_SECONDS_WITH_SCORES if has_scores else _FAST_SECONDS
        return unit.runs_users_code and stride_seconds < limit

    def _choose_size(self, seconds: float, start: int, series_count: int) -> int:
        if self.seconds_per_replication is None:
            return self._smallest_task
        seconds = max(seconds, _OVERHEADS_IN_A_TASK * self._overhead)
        size = int(seconds / max(self.seconds_per_replication, 1e-9))
        if start < self.state.settings.keep:  # Kept rows travel with the result.
            size = min(
                size, max(self.state.unit.sampler.frame, _MOST_KEPT_IN_A_TASK // series_count)
            )
        return max(size, self._smallest_task)

    def _choose_stop(self, start: int, end: int, size: int) -> int:
        """Return a stop that makes the task whole frames, or a part of one frame."""
        frame = self.state.unit.sampler.frame
        whole_frames = min(size, end - start) // frame
        if whole_frames and start % frame == 0:
            return start + whole_frames * frame
        end_of_frame = start - start % frame + frame
        return min(end, end_of_frame, start + size - size % self._smallest_task)
