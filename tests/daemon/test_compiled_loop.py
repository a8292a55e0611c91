"""The compiled loop against the Python path: the same answers to the byte, the same counts, and the same state."""

import random

import msgpack
import numpy as np
import pytest

import readoutd
from bench.two_paths import both_paths
from readoutd.daemon.loop.compiled.records import bucket_of
from readoutd.daemon.loop.runs import RUN_TIMEOUT
from readoutd.daemon.loop.taps import tap_token
from readoutd.daemon.supervisor.traffic_counter import read_batch
from tests.daemon.wires import frame
from tests.one_fold import quick_train


class Digitizer:
    """Sends frames of a pool of shots, drawn at random, to both paths."""

    def __init__(self, both, shots, stream="q0", seed=0, **keys):
        self.both, self.shots, self.stream, self.keys = both, shots, stream, keys
        self.rng, self.seq, self.turn = np.random.default_rng(seed), 0, 0.0

    def message(self, size, calibration=False, **keys):
        part = self.shots[self.rng.integers(len(self.shots), size=size)]
        traces, keys = part.traces, self.keys | keys
        if self.turn:
            cos, sin = np.cos(self.turn), np.sin(self.turn)
            traces = traces @ np.float32([[cos, sin], [-sin, cos]])
        if part.phase is not None:
            keys["phase"] = part.phase.astype("<f4")
        if calibration:
            keys["prepared"] = part.prepared.astype(np.uint8)
        self.seq += 1
        return f"shots/{self.stream}/".encode(), frame(traces, self.seq - 1, **keys)

    def send(self, size, frames=1, burst=1, pause=0.02, **keys):
        answers = []
        for _ in range(frames // burst):
            self.both.clock.advance(pause)
            answers += self.both.exchange(*(self.message(size, **keys) for _ in range(burst)))
        return [msgpack.unpackb(each) for each in answers]


@pytest.fixture(scope="module")
def short():
    """Shots of 8 samples, and two models of them."""
    shots = readoutd.simulate("paper", shots=24_000, seed=2)
    shots = readoutd.Shots(shots.traces[:, 3:].reshape(-1, 8, 20, 2).mean(axis=2), shots.prepared)
    return shots[8000:], [quick_train(shots[start : start + 4000], "matched-filter") for start in (0, 4000)]


def compare(both, *channels):
    reports = both.compare_reports()
    for channel in channels or ("q0",):
        both.compare_channel(channel)
    return reports


@pytest.mark.parametrize(
    ("size", "frames", "burst"), [(1, 1500, 1), (1, 3000, 50), (7, 400, 5), (256, 40, 2), (1500, 30, 1)]
)
def test_steady_frames_are_the_compiled_loops_and_get_the_labels_of_classify(short, size, frames, burst):
    (shots, (model, _)), keys = short, {"source": "awg", "run": "rabi", "sent_ns": 2**60, "adc_range": [-0.5, 1]}
    with both_paths() as both:
        both.install("q0", model)
        digitizer = Digitizer(both, shots, **keys)
        digitizer.send(size, frames, burst)
        message = digitizer.message(size)
        (answer,) = map(msgpack.unpackb, both.exchange(message))
        (counts,) = compare(both)[-1]["channels"].values()
        assert both.compiled_share > 0.9
    traces = np.frombuffer(msgpack.unpackb(message[1])["data"], np.float32).reshape(size, 8, 2)
    assert answer["p1"] == model.classify(traces).p1.tobytes()
    assert len(counts["labels"]) == (frames + 1) * size
    assert counts["clipped"] > 0


def test_a_flood_is_sampled_alike_and_its_step_is_found_alike(short):
    shots, (model, _) = short
    with both_paths() as both:
        both.install("q0", model)
        digitizer = Digitizer(both, shots)
        digitizer.send(2000, 440, pause=0)  # which uses up the allowance
        compare(both)
        assert not both.compiled.channel("q0").choice.recent.blocks
        assert both.compiled_share > 0.9
        digitizer.turn = 1.0
        assert "the phase has turned" in digitizer.send(2000, 2, pause=0)[-1]["suspect"]
        compare(both)


@pytest.mark.parametrize("size", [1, 30, 600])
def test_a_step_is_marked_from_the_same_frame_and_a_suspect_channel_stays_fast(short, size):
    shots, (model, _) = short
    with both_paths() as both:
        both.install("q0", model)
        digitizer = Digitizer(both, shots)
        marked = []
        for digitizer.turn in (0.0, 1.0, 0.0):
            marked.append("suspect" in digitizer.send(size, 1200 // size, 1 if size > 1 else 20)[-1])
            compare(both)
        assert marked == [False, True, False]
        assert both.compiled_share > 0.8 or size > 1


def test_a_followed_drift_is_undone_alike(short):
    shots, (model, _) = short
    with both_paths(follow_drift=True) as both:
        both.install("q0", model)
        digitizer = Digitizer(both, shots)
        for digitizer.turn in np.linspace(0, 0.5, 60):
            answers = digitizer.send(5, 30, 6)
        compare(both)
        assert answers[-1]["correction"]["phase"] == pytest.approx(0.5, abs=0.06)
        assert both.compiled_share > 0.8


@pytest.mark.parametrize("device", ["qutrit-integrated", "unlocked"])
def test_three_states_and_phases(device):
    shots = readoutd.simulate(device, shots=3000)
    with both_paths() as both:
        both.install("q0", quick_train(shots[:1500], "matched-filter"))
        digitizer = Digitizer(both, shots[1500:])
        for size, frames in ((3, 100), (100, 1), (150, 8)):
            answers = digitizer.send(size, frames)
            compare(both)
        assert ("p2" in answers[-1]) == (device != "unlocked")
        assert both.compiled_share > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_events_gives_the_same(short, seed):
    (shots, models), rng = short, random.Random(seed)
    with both_paths(follow_drift=seed % 2 == 1, limits={"unsent": "4MiB"}) as both:
        senders = [Digitizer(both, shots, "a", 1), Digitizer(both, shots, "line", 2, channels=["a", "b"], source="x")]
        for channel in "ab":
            both.install(channel, models[0])
        for _ in range(150):
            sender, channel = rng.choice(senders), rng.choice("ab")
            match rng.randrange(16):
                case 0:
                    both.install(channel, rng.choice(models), rng.choice(("activate", "offer", "calibrate")))
                case 1:
                    both.command(do="hold", channel=channel, held=rng.random() < 0.3, paused=False)
                case 2:
                    sender.seq = max(0, sender.seq + rng.randrange(-3, 4))
                case 3:
                    senders[0].send(rng.choice((1, 150)), calibration=True)
                case 4:
                    sender.keys["run"] = rng.choice((None, "r", "s"))
                case 5:
                    both.clock.advance(RUN_TIMEOUT * rng.choice((0.6, 1.1)))
                case 6:
                    senders[0].turn = senders[1].turn = rng.choice((0, 0, 0, 0.1, 1))
                case 7:
                    both.exchange(
                        *(rng.choice(senders).message(2) for _ in range(6)), (b"shots/a/", b"\xc1"), (b"shots/a/",)
                    )
                case 8:
                    compare(both, "a", "b")
                case 9:
                    sender.send(0), sender.send(1, details=True)
            sender.send(rng.choice((1, 1, 9, 60, 130)), 12, rng.choice((1, 1, 4)))
        compare(both, "a", "b")
        assert both.compiled_share > 0.4


@pytest.mark.parametrize("policy", ["late", "fallback", "shed"])
def test_waiting_counts_against_the_budget(short, policy):
    shots, (model, _) = short
    with both_paths(on_overrun=policy) as both:
        both.install("q0", model)
        digitizer, loop = Digitizer(both, shots), both.compiled
        digitizer.send(1, 3)
        loop.send([digitizer.message(1) for _ in range(150)])
        loop.intake.receive(False, until=0)  # which reads them all, and takes one turn
        both.clock.advance(1.1e-3)
        answers = [msgpack.unpackb(answer) for _, answer in loop.run()]
        (counts,) = loop.reports()[-1]["channels"].values()
    assert [each["seq"] for each in answers] == list(range(3, 153))
    overrun = ("ok" if policy == "late" else policy, True)
    assert [(each["status"], each["late"]) for each in answers] == [("ok", False)] * 32 + [overrun] * 118
    assert counts["late"] == 118
    assert loop.compiled_answers == (152 if policy == "late" else 34)


def test_a_quiet_channel_waits_one_turn_of_a_flooded_one(short):
    shots, (model, _) = short
    with both_paths() as both:
        flood, quiet = (Digitizer(both, shots, name) for name in ("flood", "quiet"))
        for each in (flood, quiet):
            both.install(each.stream, model)
            each.send(1)
        both.compiled.send([*(flood.message(1) for _ in range(200)), quiet.message(1)])
        topics = [topic for topic, _ in both.compiled.run()]
        both.compiled.reports()
    assert (len(topics), topics.index(b"labels/quiet/"), both.compiled.compiled_answers) == (201, 32, 201)


def test_more_than_the_backlog_holds_is_shed_in_order(short):
    shots, (model, _) = short
    with both_paths(limits={"backlog": "1MiB"}) as both:
        both.install("q0", model)
        digitizer = Digitizer(both, shots)
        digitizer.send(1000, 3)
        answers = digitizer.send(1000, 30, 30)
        compare(both)
    assert [each["seq"] for each in answers] == list(range(3, 33))
    assert [each["status"] for each in answers] == ["shed"] * 14 + ["ok"] * 16


def test_streams_whose_topics_share_a_bucket_are_kept_apart_and_forgotten_apart(short):
    shots, models = short
    names = ["qAaAa", "qAaBB", "qBBAa"]
    assert len({bucket_of(f"shots/{name}/".encode()) for name in names}) == 1
    with both_paths() as both:
        senders = [Digitizer(both, shots, name) for name in names]
        for number, name in enumerate(names):
            both.install(name, models[number % 2])
        for idle in (1, 2, 0, 1):
            for sender in senders:
                sender.send(1, 20)
            senders[idle].send(1, calibration=True)
            both.compare_reports()
        assert both.compiled_share > 0.85


def test_the_live_page_gets_shots_with_their_own_labels(short):
    shots, (model, _) = short
    with both_paths() as both:
        both.install("q0", model)
        digitizer, seen = Digitizer(both, shots), []
        for _ in range(6):
            digitizer.send(20, 12, 4)
            seen.append([read_batch(each)[0] for each in both.compiled.reports() if each["is"] == "preview"])
    for (batch,) in seen:
        np.testing.assert_array_equal(batch.labels, model.classify(batch.shots.traces).labels)


def test_a_tap_gets_every_frame_and_answer_from_its_opening(short):
    shots, (model, _) = short
    with both_paths() as both:
        both.install("q0", model)
        digitizer, tap = Digitizer(both, shots), {"do": "tap", "stream": "q0", "token": tap_token("t", True)}
        digitizer.send(1, 10)
        both.command(**tap)
        digitizer.send(1, 10)
        both.command(**tap, ticket=1)
        (done,) = [each for each in both.compiled.reports() if each["is"] == "done"]
    assert len(done["sizes"]) == 4 * 10


def test_a_frame_that_fitted_the_template_when_it_was_read_does_not_vouch_for_a_newer_one(short):
    shots, (model, _) = short
    with both_paths(budget="1h") as both:
        narrow, other = Digitizer(both, shots), Digitizer(both, shots, "other")
        for each in (narrow, other):
            both.install(each.stream, model)
            each.send(1, 5)

        def wide():
            topic, payload = narrow.message(1)
            fields = msgpack.unpackb(payload)
            data = np.frombuffer(fields["data"], np.float32).astype(np.float64).tobytes()
            return topic, msgpack.packb(fields | {"dtype": "float64", "data": data})

        both.clock.tick = 2000  # so that Python has its turn while the last frame waits behind the other stream's
        both.exchange(wide(), *(other.message(1) for _ in range(100)), narrow.message(1))
        both.clock.tick = 0
        both.exchange(*(wide() for _ in range(20)))
        both.compare_channel("q0")
