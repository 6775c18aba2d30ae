"""The results of one unit so far, into which each task's result is merged."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.errors import RunError
from simstudy.common.outputs import Outputs
from simstudy.design.units import Unit, merge_terms
from simstudy.engine.simulate import Task, TaskResult, reduce_frame
from simstudy.measures.evaluation import evaluate
from simstudy.measures.model_checks import MOST_HASHES, has_repeats
from simstudy.measures.record import RawResults, Record, SeriesState
from simstudy.measures.until import MET, Until, is_look
from simstudy.store.checkpoints import Checkpoint, Probe
from simstudy.store.manifest import SeriesEntry, Settings
from simstudy.store.replications import KeptRows


class UnitState:
    """Its methods know a series by its position in the unit.

    `stored_rows` gives the number of kept macroreplications in the folder, by series id.
    """

    def __init__(
        self,
        unit: Unit,
        entries: Sequence[SeriesEntry],
        settings: Settings,
        checkpoint: Checkpoint,
        stored_rows: Mapping[str, int],
    ) -> None:
        self.unit, self.entries, self.settings = unit, entries, settings
        self.has_unsaved_results = False
        self.fatal_calls = checkpoint.fatal_calls
        self._generation = checkpoint.generation
        self.seen_terms = unit.seen_terms
        self.new_terms_at: int | None = None
        """The start of the first task that found terms for which the unit has no series."""
        self._series = [self._resume(checkpoint.series.get(x.id, SeriesState())) for x in entries]
        self._stored_rows = [stored_rows[entry.id] for entry in entries]
        self._unstored_rows: dict[int, list[Outputs]] = defaultdict(list)
        self._probe, self._mean_check = checkpoint.probe, checkpoint.mean_check
        self._drawn, self._hashes = checkpoint.drawn, [checkpoint.hashes]
        self._hashes_checked = 0
        self._cells: dict[object, list[int]] = defaultdict(list)
        for position, series in enumerate(unit.series):
            self._cells[series.cell].append(position)
        # For each cell, the count at which `until` last looked, and whether its target was met.
        self._last_looks: dict[object, tuple[int, bool]] = {}

    def _resume(self, state: SeriesState) -> SeriesState:
        """A block that an earlier m cut short is computed again, as a fresh run would have it."""
        return replace(state, raw=tuple(x for x in state.raw if x.cut_at in (0, self.settings.m)))

    def next_replication(self, position: int) -> int:
        """Return the macroreplication at which the series' next task must start."""
        state = self._series[position]
        return state.raw[-1].stop if state.raw else state.finished_frames.count

    def count(self, position: int) -> int:
        """Return the number of macroreplications that the series has results for."""
        return max(self.next_replication(position), self._series[position].count)

    def count_kept(self, position: int) -> int:
        return self._stored_rows[position] + sum(map(len, self._unstored_rows.get(position, ())))

    def count_unstored(self) -> int:
        return sum(len(part) for parts in self._unstored_rows.values() for part in parts)

    def thresholds(self, position: int) -> Array:
        return self._series[position].finished_frames.extremes.thresholds()

    def is_finished(self, position: int) -> bool:
        if self.count(position) >= self.settings.m:
            return True
        until = self.settings.until
        if until is None:
            return False
        series = self.unit.series[position]
        if any(self._is_judged(other, until) for other in self._cells[series.cell]):
            return self._is_precise(series.cell, until)
        # A term that lacks the measure goes as far as the other terms of its cell do.
        leaders = [
            other
            for other, each in enumerate(self.unit.series)
            if each.cell_without_term == series.cell_without_term and self._is_judged(other, until)
        ]
        have_stopped = bool(leaders) and all(map(self.is_finished, leaders))
        return have_stopped and self.count(position) >= max(map(self.count, leaders))

    def _is_judged(self, position: int, until: Until) -> bool:
        """Tell whether a series has the measure that `until` names."""
        entry = self.entries[position]
        wanted_score = until.measure if until.measure in self.settings.scores else None
        return entry.score == wanted_score and not entry.extra

    def share_done(self) -> float:
        m, positions = self.settings.m, range(len(self._series))
        return sum(m if self.is_finished(i) else self.count(i) for i in positions) / (
            m * len(positions)
        )

    def total(self, position: int) -> Record:
        return self._reduce_open_frame(position).total()

    def _reduce_open_frame(self, position: int) -> SeriesState:
        state = self._series[position]
        if self.next_replication(position) > state.count:
            self._series[position] = replace(state, open_frame=self._reduce(position, state.raw))
        return self._series[position]

    def _reduce(self, position: int, raw: Sequence[RawResults]) -> Record:
        return reduce_frame(
            self.unit, position, RawResults.concatenate(raw), self.thresholds(position)
        )

    def _is_precise(self, cell: object, until: Until) -> bool:
        """Tell whether a cell may stop. All its series stop together, and only at a look."""
        positions, block = self._cells[cell], self.unit.sampler.block
        count = self.count(positions[0])
        if self._last_looks.get(cell) == (count, True):
            return True
        if any(self.count(position) != count for position in positions):
            return False  # A series that was added later is still catching up.
        is_within_a_block = count % block and count == self.next_replication(positions[0])
        if is_within_a_block or count < until.minimum or not is_look(count // block):
            return False
        if self._last_looks.get(cell) != (count, False):
            statuses = {self._find_status(position, until) for position in positions}
            self._last_looks[cell] = count, statuses - {None} == {MET}
        return self._last_looks[cell][1]

    def _find_status(self, position: int, until: Until) -> str | None:
        """Return a series' status under `until`, or None if it has no say in stopping."""
        entry = self.entries[position]
        if not self._is_judged(position, until):
            return None
        is_packaged = self.unit.methods[self.unit.series[position].method].is_packaged
        value = evaluate(
            self.total(position),
            truth_known=entry.has_truth,
            infinite_variance="infinite_variance" in entry.theory,
            magnitude=self._mean_check.response_error if is_packaged else 0.0,
        )["mean" if entry.score else until.measure]
        return None if entry.function and not value.m else until.status(value)

    def merge(self, task: Task, result: TaskResult) -> None:
        """Merge a result. Each series moves in one assignment, so Ctrl-C leaves none half done."""
        self.has_unsaved_results = True
        start = task.replications.start
        self._add_to_probe(task, result)
        advancing = [
            i
            for i in result.results
            if not self.is_finished(i) and self.next_replication(i) == start
        ]
        if advancing or not result.results:
            # A task that the truth's terms stopped has no results, and nor would any later one.
            self._add_terms(start if result.results else 0, result)
        for position in advancing:
            self._series[position] = self._extend(position, result.results[position])
        for position, outputs in result.kept.items():
            first, stop = self.count_kept(position), self.count(position)
            if start <= first < min(stop, start + len(outputs)):
                self._unstored_rows[position].append(outputs[first - start : stop - start])
        if advancing and start >= self._drawn:  # These data sets have not been seen before.
            self._mean_check = self._mean_check.merge(result.mean_check)
            self._drawn = task.replications.stop
            if result.hashes and self.wants_hashes:
                self._hashes += result.hashes
                self.refuse_repeated_data(growth=2)

    def _extend(self, position: int, new: Record | RawResults) -> SeriesState:
        state = self._series[position]
        if isinstance(new, Record):
            return SeriesState(state.finished_frames.merge(new))
        raw = (*state.raw, new)
        if new.stop % self.unit.sampler.frame == 0:
            return SeriesState(state.finished_frames.merge(self._reduce(position, raw)))
        if len(raw) > 1 and raw[-2].cut_at == new.cut_at:
            raw = (*raw[:-2], RawResults.concatenate(raw[-2:]))
        return replace(state, raw=raw)

    def _add_terms(self, start: int, result: TaskResult) -> None:
        merged = merge_terms(self.seen_terms, result.seen_terms)
        has_news = merged != self.seen_terms and self.new_terms_at is None
        if (has_news or not result.results) and self.unit.with_terms(
            merged
        ).series != self.unit.series:
            self.new_terms_at = start
        self.seen_terms = merged

    def _add_to_probe(self, task: Task, result: TaskResult) -> None:
        if result.first is None:
            return
        probe = self._probe or Probe(result.first.fingerprints, {}, {}, *result.first.randomness)
        outputs = {self.entries[position].id: x for position, x in result.first.outputs.items()}
        block_sizes = dict.fromkeys(outputs, min(task.m, self.unit.sampler.block))
        self._probe = probe._replace(
            outputs=outputs | probe.outputs, block_sizes=block_sizes | probe.block_sizes
        )

    @property
    def wants_hashes(self) -> bool:
        """Whether the model's data are watched for repeats, as it is not known to be repeatable."""
        is_trusted = self.unit.sampler.is_packaged or (self._probe and self._probe.repeatable)
        return not is_trusted and sum(map(len, self._hashes)) < MOST_HASHES

    def refuse_repeated_data(self, growth: float = 1) -> None:
        """Look for repeats, if the hashes have grown by over this factor since the last look."""
        if sum(map(len, self._hashes)) <= growth * self._hashes_checked:
            return
        hashes = np.concatenate(self._hashes)
        self._hashes, self._hashes_checked = [hashes], len(hashes)
        if has_repeats(hashes):
            raise RunError(
                f"model {self.unit.scenario.title} has drawn the same data twice, so these results "
                "are not to be used. A generator of its own starts afresh in each process. Take "
                "all randomness from `rng`, and give a new out."
            )

    def take_unstored_rows(self) -> list[KeptRows]:
        """Hand over the kept rows that the folder lacks. If they get lost, they are drawn again."""
        unstored, self._unstored_rows = self._unstored_rows, defaultdict(list)
        rows = []
        for position, parts in unstored.items():
            outputs = Outputs.concatenate(parts)
            rows.append(KeptRows(self.entries[position], self._stored_rows[position], outputs))
            self._stored_rows[position] += len(outputs)
        return rows

    def make_checkpoint(self) -> Checkpoint:
        series = {}
        for position, entry in enumerate(self.entries):
            state = self._reduce_open_frame(position)
            if self.count(position) >= self.settings.m:  # A larger m cannot use a short block.
                state = replace(state, raw=tuple(raw for raw in state.raw if not raw.cut_at))
            series[entry.id] = state
        hashes, terms = np.concatenate(self._hashes), merge_terms({}, self.seen_terms)
        return Checkpoint(
            series,
            self._drawn,
            self._mean_check,
            self._probe,
            hashes,
            terms,
            dict(self.fatal_calls),
            self._generation,
        )
