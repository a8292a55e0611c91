"""Count lost, repeated and out-of-order frames from their ``seq``, in bounded memory."""

from dataclasses import dataclass

IN_ORDER = 0
REPEATED = -1
OUT_OF_ORDER = -2

MAX_SOURCES = 64
"""Sources remembered on one stream. The one that has been silent longest is forgotten first."""
MAX_GAPS = 64
"""Gaps remembered for one source. A frame from an older gap is taken for a repeat, so that none is scored twice."""
_MAX_COUNT = 2**63 - 1  # a wild seq must not make a count that msgpack cannot carry


@dataclass(slots=True)
class _Source:
    """The sequence numbers seen from one source."""

    first: int
    next: int
    gaps: list[range]
    """The numbers below `next` that have not come, oldest first."""


class SequenceTracker:
    """Counts the missed, repeated and out-of-order frames of one stream, or answers on one channel.

    They may come from any number of sources. Only numbers between the first and the last seen from a source count as
    missed, and one that arrives late is taken off that count again.
    """

    __slots__ = ("_current", "_name", "_sources", "missed", "out_of_order", "repeated")

    def __init__(self) -> None:
        self.missed = 0
        self.repeated = 0
        self.out_of_order = 0
        self._sources: dict[str | None, _Source] = {}
        self._name: str | None = None
        self._current = _Source(0, -1, [])  # caches `_sources[_name]`; this first one matches no seq

    def observe(self, source: str | None, seq: int) -> int:
        """Count a frame, and return how many are missing just before it, or `REPEATED` or `OUT_OF_ORDER`.

        A frame that is in order gives 0.
        """
        current = self._current
        if seq == current.next and source == self._name:
            current.next = seq + 1
            return IN_ORDER

        known = self._sources.pop(source, None)
        if known is None or (source is None and seq == 0):
            known = _Source(seq, seq, [range(seq)] if seq else [])
        if len(self._sources) >= MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        self._name, self._current = source, known
        self._sources[source] = known
        result = self._advance(known, seq) if seq >= known.next else self._observe_earlier(known, seq)
        del known.gaps[:-MAX_GAPS]
        return result

    def expected(self, source: str | None) -> int | None:
        """The ``seq`` that is in order next, if the last frame came from this source."""
        return self._current.next if source == self._name and self._sources else None

    def advance_to(self, seq: int) -> None:
        """Count the frames from the `expected` one to below ``seq``, which have all come in order."""
        self._current.next = seq

    def positions(self) -> list[tuple[str | None, int]]:
        """The highest ``seq`` of each source. A new tracker that observes these counts what was lost in between."""
        return [(name, source.next - 1) for name, source in self._sources.items()]

    def _advance(self, source: _Source, seq: int) -> int:
        if skipped := min(seq - source.next, _MAX_COUNT):
            source.gaps.append(range(source.next, seq))
            self.missed = min(self.missed + skipped, _MAX_COUNT)
        source.next = seq + 1
        return skipped

    def _observe_earlier(self, source: _Source, seq: int) -> int:
        for index, gap in enumerate(source.gaps):
            if seq in gap:
                source.gaps[index : index + 1] = filter(None, (range(gap.start, seq), range(seq + 1, gap.stop)))
                self.out_of_order += 1
                self.missed -= seq > source.first
                return OUT_OF_ORDER
        self.repeated += 1
        return REPEATED
