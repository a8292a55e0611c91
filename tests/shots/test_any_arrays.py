"""Whatever arrays a file holds and whatever is asked, the answer is shots or a `ReadoutError`."""

import contextlib
import warnings
from itertools import islice

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from readoutd import ReadoutError
from readoutd.shots.advice import suggest_readings
from readoutd.shots.options import ReadOptions
from readoutd.shots.reader import Reader, parse_data_paths

NAMES = [
    *("I", "Q", "state", "prepared", "traces", "phase", "channels", "qubit", "time", "shot", "sample_period"),
    *("adc_range", "I_g", "Q_g", "I_e", "Q_e", "i0", "q0", "i1", "q1", "ground", "excited", "X", "y", "data"),
    *("magn", "labels", "state0", "state1", "a/I", "a/Q", "a/state", "q2/z", "qubits"),
]
SHAPES = [
    *((), (0,), (1,), (2,), (3,), (240,), (240,), (240,), (240, 1), (240, 2), (2, 240), (240, 3), (240, 16)),
    *((2, 240, 2), (240, 4, 2), (0, 2), (240, 0)),
]
FILLINGS = {
    "noise": lambda count: np.random.default_rng(0).normal(size=count),
    "complex": lambda count: np.random.default_rng(1).normal(size=count) * (1 + 2j),
    "states": lambda count: np.arange(count) % 2,
    "flags": lambda count: np.arange(count) % 2 == 0,
    "counter": lambda count: np.arange(count, dtype=np.uint64),
    "sawtooth": lambda count: np.arange(count) % 12,
    "words": lambda count: np.resize(["g", "e"], count),
    "bytes": lambda count: np.resize([b"\xff", b""], count),
    "gaps": lambda count: np.resize([np.nan, 1e308, np.inf, 0], count),
    "nothing": lambda count: np.full(count, np.nan, np.float16),
    "dates": lambda count: np.arange(count).astype("datetime64[s]"),
    "records": lambda count: np.zeros(count, [("i", "f4"), ("q", "f4"), ("state", "i1", (2,))]),
}
ARRAYS = st.dictionaries(
    st.sampled_from(NAMES), st.tuples(st.sampled_from(SHAPES), st.sampled_from(list(FILLINGS))), min_size=1, max_size=5
)


def _maybe(*values):
    return st.sampled_from([None] * 2 * len(values) + list(values))


REQUESTS = st.builds(
    ReadOptions,
    axes=_maybe("shot", "shot,iq", "state,shot,iq", "shot,sample.iq", "channel,shot", "shot,sample", "shot.state"),
    columns=_maybe("i,q", "i,q,state", "i0,i1", "iq", "i=I,q=Q,phase=phase,channel=qubit", "-,i"),
    prepared=_maybe("alternate", "blocks", "files", "last", "first", "state", "state=1,0", "y"),
    channel=_maybe("0", "q2", "g"),
)


@settings(max_examples=300)
@given(ARRAYS, REQUESTS, _maybe("I", "traces[:8]", "[:,0]", "a", "[0]", "data[...,1]"))
def test_any_arrays_and_options(tmp_path, arrays, request_, selector):
    filled = {name: FILLINGS[kind](int(np.prod(shape))).reshape(shape) for name, (shape, kind) in arrays.items()}
    np.savez(tmp_path / "a.npz", **filled)
    addresses = parse_data_paths(f"{tmp_path}/a.npz:{selector or ''}")
    with warnings.catch_warnings(action="error"), Reader() as reader:
        with contextlib.suppress(ReadoutError):
            assert len(reader.read(addresses, request_).shots) > 0
        for suggestion in islice(suggest_readings(reader, addresses, request_), 3):
            assert (
                reader.read(suggestion.data_paths, suggestion.options).shots.source == suggestion.reading.shots.source
            )
