"""What is done of one unit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Unit
from simstudy.engine.reduce import reduced
from simstudy.engine.task import Done, Task
from simstudy.errors import RunError
from simstudy.measures import model_checks
from simstudy.measures.evaluation import evaluate
from simstudy.measures.record import RawResults, Record, SeriesState
from simstudy.measures.until import MET, is_look
from simstudy.outputs import Outputs
from simstudy.store.checkpoints import Checkpoint, Probe
from simstudy.store.manifest import SeriesEntry, Settings


class Ledger:
    """Series are known by their positions in the unit."""

    def __init__(
        self,
        unit: Unit,
        entries: Sequence[SeriesEntry],
        settings: Settings,
        saved: Checkpoint,
        stored: Sequence[int],
    ) -> None:
        self.unit, self.entries, self.settings = unit, entries, settings
        self.probe, self.changed = saved.probe, False
        self._progress = [self._resumed(saved.series.get(x.id, SeriesState())) for x in entries]
        self._stored = list(stored)  # kept macroreplications that are in the folder
        self._unstored: dict[int, list[Array]] = defaultdict(list)
        self._check, self._drawn, self._hashes = saved.mean_check, saved.drawn, [saved.hashes]
        self._hashes_checked = 0
        self._cells: dict[int, list[int]] = defaultdict(list)
        for position, series in enumerate(unit.series):
            self._cells[series.cell].append(position)
        self._looks: dict[int, tuple[int, bool]] = {}

    def _resumed(self, progress: SeriesState) -> SeriesState:
        """A block that an earlier m cut short is computed again, as a fresh run would have it."""
        valid = tuple(piece for piece in progress.raw if piece.cut_at in (0, self.settings.m))
        return replace(progress, raw=valid)

    def next(self, series: int) -> int:
        """The macroreplication from which the series goes on."""
        progress = self._progress[series]
        return progress.raw[-1].stop if progress.raw else progress.finished_frames.count

    def reached(self, series: int) -> int:
        return max(self.next(series), self._progress[series].count)

    def kept(self, series: int) -> int:
        return self._stored[series] + sum(len(x) for x in self._unstored.get(series, ()))

    def unstored(self) -> int:
        return sum(len(part) for parts in self._unstored.values() for part in parts)

    def floors(self, series: int) -> Array:
        return self._progress[series].finished_frames.extremes.thresholds()

    def finished(self, series: int) -> bool:
        return self.reached(series) >= self.settings.m or self._precise(
            self.unit.series[series].cell
        )

    def share_done(self) -> float:
        m, count = self.settings.m, len(self._progress)
        return sum(m if self.finished(i) else self.reached(i) for i in range(count)) / (m * count)

    def total(self, series: int) -> Record:
        return self._settled(series).total()

    def _settled(self, series: int) -> SeriesState:
        """With `rest` brought up to date."""
        progress = self._progress[series]
        if self.next(series) > progress.count:
            self._progress[series] = replace(
                progress, open_frame=self._reduce(series, progress.raw)
            )
        return self._progress[series]

    def _reduce(self, series: int, pieces: Sequence[RawResults]) -> Record:
        return reduced(
            self.unit, self.unit.series[series], RawResults.concatenate(pieces), self.floors(series)
        )

    def _precise(self, cell: int) -> bool:
        if (until := self.settings.until) is None:
            return False
        first, *others = members = self._cells[cell]
        count = self.reached(first)
        if self._looks.get(cell) == (count, True):
            return True
        if any(self.reached(other) != count for other in others):
            return False  # some are still catching up
        within_block = count % self.unit.block and count == self.next(first)
        if within_block or count < until.minimum or not is_look(count // self.unit.block):
            return False
        if self._looks.get(cell, (0,))[0] != count:
            statuses = []
            for series, entry in (
                (i, self.entries[i]) for i in members if not self.entries[i].extra
            ):
                value = evaluate(
                    self.total(series),
                    entry.truth is not None,
                    infinite_variance="infinite_variance" in entry.theory,
                )[until.measure]
                if value.m or not entry.function:  # which need not give this output
                    statuses.append(until.status(value))
            self._looks[cell] = count, set(statuses) == {MET}
        return self._looks[cell][1]

    def absorb(self, task: Task, done: Done) -> None:
        """Each series moves by one assignment, so Ctrl-C can leave none half updated."""
        self.changed = True
        self.note_probe(task, done)
        going = [i for i in done.parts if not self.finished(i) and self.next(i) == task.start]
        for series in going:
            self._progress[series] = self._advanced(series, done.parts[series])
        for series, outputs in done.kept.items():
            first, last = self.kept(series), self.reached(series)
            if task.start <= first < last and first - task.start < len(outputs):
                self._unstored[series].append(outputs[first - task.start : last - task.start])
        if going and task.start >= self._drawn:
            self._check, self._drawn = self._check.merge(done.check), task.stop
            if done.hashes and self.hashing:
                self._hashes += done.hashes
                self.refuse_repeats(growth=2)

    def _advanced(self, series: int, part: Record | RawResults) -> SeriesState:
        progress = self._progress[series]
        if isinstance(part, Record):
            return SeriesState(progress.finished_frames.merge(part))
        loose = (*progress.raw, part)
        if part.stop % self.unit.frame == 0:
            return SeriesState(progress.finished_frames.merge(self._reduce(series, loose)))
        if len(loose) > 1 and loose[-2].cut_at == part.cut_at:
            loose = (*loose[:-2], RawResults.concatenate(loose[-2:]))
        return replace(progress, raw=loose)

    def note_probe(self, task: Task, done: Done) -> None:
        if done.first_data is None:
            return
        known = self.probe or Probe(done.first_data, {}, {}, *done.repeating)
        outputs = {self.entries[i].id: values for i, values in done.first_outputs.items()}
        widths = dict.fromkeys(outputs, min(task.m, self.unit.block))
        self.probe = known._replace(
            outputs=outputs | known.outputs, block_sizes=widths | known.block_sizes
        )

    @property
    def hashing(self) -> bool:
        """Whether what the model draws is watched for repeats."""
        doubted = not self.unit.packaged and not (self.probe and self.probe.repeatable)
        return doubted and sum(map(len, self._hashes)) < model_checks.MOST_HASHES

    def refuse_repeats(self, growth: float = 1) -> None:
        """Look again once there are this many times as many rows as at the last look."""
        if sum(map(len, self._hashes)) <= growth * self._hashes_checked:
            return
        self._hashes = [hashes := np.concatenate(self._hashes)]
        self._hashes_checked = len(hashes)
        if model_checks.has_repeats(hashes):
            raise RunError(
                f"model {self.unit.title} has drawn the same data twice, so these results are not "
                "to be used. A generator of its own starts afresh in each process. Take all "
                "randomness from `rng`, and give a new out."
            )

    def take_unstored(self) -> dict[str, tuple[int, Array]]:
        """By series id: the first kept macroreplication that the folder lacks, and the outputs."""
        taken, self._unstored = self._unstored, defaultdict(list)  # if lost, they are drawn again
        new = {}
        for series, parts in taken.items():
            new[self.entries[series].id] = self._stored[series], Outputs.concatenate(parts)
            self._stored[series] += sum(len(part) for part in parts)
        return new

    def checkpoint(self) -> Checkpoint:
        progress = {}
        for series, entry in enumerate(self.entries):
            own = self._settled(series)
            if self.reached(series) >= self.settings.m:  # a larger m could not use the cut pieces
                own = replace(own, raw=tuple(piece for piece in own.raw if not piece.cut_at))
            progress[entry.id] = own
        return Checkpoint(
            progress, self._drawn, self._check, self.probe, np.concatenate(self._hashes)
        )
