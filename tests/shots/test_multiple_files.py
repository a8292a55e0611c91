import numpy as np
import pytest

from readoutd import DataError, read_shots
from tests.shots.samples import POINTS, STATE, TRACES, E, G, I, Q, Z, assert_shots


@pytest.mark.parametrize(
    "names",
    [("ground", "excited"), ("run7_g", "run7_e"), ("state0", "state1"), ("q1_prep_0", "q1_prep_1"), ("g/a", "e/a")],
)
def test_names_say_the_state_in_any_order(save, names):
    files = [save(f"{name}.npy", POINTS[which]) for name, which in zip(names, (G, E), strict=True)]
    assert_shots(read_shots(files))
    assert_shots(read_shots(files[::-1]))
    with pytest.raises(DataError, match="their names say otherwise"):
        read_shots(files[::-1], prepared="files")


@pytest.mark.parametrize("names", [("a", "b"), ("run_0", "run_1"), ("0", "1"), ("ground", "b")])
def test_the_order_of_files_is_never_assumed(save, names):
    files = [save(f"{name}.npy", Z[which]) for name, which in zip(names, (G, E), strict=True)]
    assert read_shots(files).prepared is None
    assert_shots(read_shots(files, prepared="files"))


def test_text_files_of_two_columns(save):
    texts = ["".join(f"{i} {q}\n" for i, q in POINTS[which]) for which in (G, E)]
    assert_shots(read_shots([save("ground.txt", texts[0]), save("excited.txt", texts[1])]))


def test_a_file_for_each_quadrature(save):
    parts = {"I_g": I[G], "Q_g": Q[G], "I_e": I[E], "Q_e": Q[E]}
    assert_shots(read_shots([save(f"{name}.npy", values) for name, values in sorted(parts.items())]))
    assert_shots(read_shots([save("a.npy", Q), save("b.npy", I), save("c.npy", STATE)], columns="q,i,state"))


def test_files_of_different_qubits_are_not_pooled(save):
    parts = {"q1_g": Z[G] + 1, "q1_e": Z[E] + 1, "q2_g": Z[G], "q2_e": Z[E]}
    files = [save(f"{name}.npy", values) for name, values in parts.items()]
    with pytest.raises(DataError, match="q1, q2; add --channel"):
        read_shots(files)
    assert_shots(read_shots(files, channel="q2"))


def test_files_with_their_own_states_are_joined_in_order(save):
    first = save("a.npz", {"traces": TRACES[:15], "prepared": STATE[:15], "sample_period": 2e-9})
    shots = read_shots(
        [
            first,
            save("b.h5", {"traces": TRACES[15:30], "prepared": STATE[15:30]}),
            save("c.npz", {"traces": TRACES[30:]}),
        ]
    )
    np.testing.assert_array_equal(shots.traces, TRACES)
    assert (shots.prepared.tolist(), shots.sample_period) == ([*STATE[:30], *[255] * 10], 2e-9)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"traces": TRACES[:, :5]}, "samples per shot: 20 in .*a.npz.* but 5 in"),
        ({"traces": TRACES[..., :1]}, "quadratures"),
        ({"traces": TRACES, "sample_period": 4e-9}, "sample period"),
        ({"traces": TRACES, "phase": I}, "having a phase"),
    ],
)
def test_files_of_different_kinds_are_refused(save, other, message):
    with pytest.raises(DataError, match=message):
        read_shots([save("a.npz", {"traces": TRACES, "sample_period": 2e-9}), save("b.npz", other)])


def test_a_file_given_twice_or_not_at_all_is_refused(save, tmp_path):
    path = save("a.npy", Z)
    for paths, message in (([path, path], "twice"), ([], "no file"), (tmp_path / "b", "no file"), (tmp_path, "folder")):
        with pytest.raises(DataError, match=message):
            read_shots(paths)
    with pytest.raises(DataError, match="two or three files"):
        read_shots(path, prepared="files")


def test_a_file_name_may_have_colons_and_brackets(save):
    path = save("12:30 [cold].npy", Z)
    assert len(read_shots(path)) == 40
    assert len(read_shots(f"{path}[:7]")) == len(read_shots(f"{path}:[:7]")) == 7
