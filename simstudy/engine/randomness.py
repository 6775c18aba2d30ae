"""Find out whether a user's model takes its randomness from the streams that it is given."""

from typing import NamedTuple

from simstudy.common.arrays import Array
from simstudy.common.notes import NoteLog
from simstudy.common.streams import read_global_states, read_state
from simstudy.design.units import Unit
from simstudy.sampling.fingerprints import are_close, fingerprint_data_sets

_QUICK_SECONDS = 0.05


class Randomness(NamedTuple):
    repeatable: bool = True
    """Whether the model draws the same data again from the same stream."""
    ignores_stream: bool = False
    """Whether it draws the same data from any stream."""


class _Trial(NamedTuple):
    fingerprints: Array
    used_rng: bool
    used_global_generators: bool
    final_global_states: tuple[object, object]


def examine_randomness(unit: Unit, fingerprints: Array, seconds: float) -> Randomness:
    """Draw the first data sets again. `seconds` is what their task took: a slow model draws one."""
    count = fingerprints.shape[1] if seconds < _QUICK_SECONDS else 1
    again = _draw_trial(unit, 0, count)
    if not are_close(again.fingerprints, fingerprints[:, :count]):
        return Randomness(repeatable=False)
    if again.used_rng:
        return Randomness()
    other = _draw_trial(unit, 1, count)
    if other.used_rng or not are_close(again.fingerprints, other.fingerprints):
        return Randomness()
    # The data sets of a rare event are alike too, but its generators end in different states.
    states = zip(again.final_global_states, other.final_global_states, strict=True)
    was_reseeded = any(first == second for first, second in states)
    return Randomness(ignores_stream=was_reseeded or not again.used_global_generators)


def _draw_trial(unit: Unit, block: int, count: int) -> _Trial:
    stream = unit.scenario.stream(block)
    stream.seed_global_generators()
    rng = stream.generator()
    rng_before, globals_before = read_state(rng), read_global_states()
    with NoteLog().record_warnings(unit.warning_policy):  # The run itself has noted them.
        fingerprints = fingerprint_data_sets(unit.sampler.draw_data_sets(block, count, rng))
    globals_after = read_global_states()
    return _Trial(
        fingerprints, read_state(rng) != rng_before, globals_after != globals_before, globals_after
    )
