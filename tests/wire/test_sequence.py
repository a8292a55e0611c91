import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readoutd.wire.sequence import MAX_GAPS, MAX_SOURCES, OUT_OF_ORDER, REPEATED, SequenceTracker


def observed(numbers, source="s"):
    sequence = SequenceTracker()
    return [sequence.observe(source, seq) for seq in numbers], sequence


@pytest.mark.parametrize(
    ("numbers", "verdicts", "missed"),
    [
        ([0, 1, 2], [0, 0, 0], 0),
        ([100, 101], [0, 0], 0),
        ([0, 4, 5], [0, 3, 0], 3),
        ([0, 1, 1, 0, 2], [0, 0, REPEATED, REPEATED, 0], 0),
        ([0, 3, 1, 1, 4], [0, 2, OUT_OF_ORDER, REPEATED, 0], 1),
        ([5, 4, 4, 6], [0, OUT_OF_ORDER, REPEATED, 0], 0),
    ],
)
def test_verdicts(numbers, verdicts, missed):
    found, sequence = observed(numbers)
    assert (found, sequence.missed) == (verdicts, missed)


def test_without_a_source_zero_is_a_restart():
    assert observed([0, 1, 2, 0, 0, 1, 1, 3], None)[0] == [0, 0, 0, 0, 0, 0, REPEATED, 1]


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 40)), max_size=60))
def test_counts_equal_those_from_remembering_everything(frames):
    sequence = SequenceTracker()
    seen = {}
    out_of_order = 0
    for source, seq in frames:
        earlier = seen.setdefault(source, [])
        out_of_order += bool(earlier) and seq not in earlier and seq < max(earlier)
        assert (sequence.observe(source, seq) == REPEATED) == (seq in earlier)
        earlier.append(seq)
    assert sequence.missed == sum(len(set(range(each[0], max(each))) - set(each)) for each in seen.values())
    assert sequence.repeated == len(frames) - len(set(frames))
    assert sequence.out_of_order == out_of_order


def test_memory_is_bounded_and_a_busy_source_is_not_forgotten():
    sequence = SequenceTracker()
    tracemalloc.start()
    for index in range(10_000):
        sequence.observe("busy", 2 * index)
        sequence.observe(f"passing {index}", 3)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size < 1000 * (MAX_GAPS + MAX_SOURCES)
    assert sequence.missed == 9_999
    assert sequence.observe("busy", 1) == REPEATED


def test_a_wild_seq_leaves_a_count_that_fits_64_bits():
    assert observed([0, 2**64 - 1, 0, 2**64 - 1], None)[1].missed < 2**63


def test_a_successor_counts_the_frames_lost_in_between():
    successor = SequenceTracker()
    for source, seq in observed([0, 1, 2])[1].positions():
        successor.observe(source, seq)
    assert successor.observe("s", 7) == 4
