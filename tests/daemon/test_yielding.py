"""When the supervisor's threads are signalled to yield their cores. A blocked signal is the witness."""

import asyncio
import signal
import sys
from contextlib import contextmanager

import pytest

from readoutd.daemon.ipc import scheduling
from readoutd.daemon.ipc import yielding as module
from tests.daemon.wires import PATIENCE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has timers for one thread")

_SILENCE = 0.02  # over a hundred of the timer's periods


@pytest.fixture
def yielding(monkeypatch):
    fresh = module._Yielding()
    for user in (module, scheduling):
        monkeypatch.setattr(user, "yielding", fresh)
    monkeypatch.setattr(module, "PATIENCE", PATIENCE)
    return fresh


@contextmanager
def blocked():
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGURG])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGURG])


def is_signalled(seconds):
    """Whether this thread gets the signal again and again. One alone may be left from earlier."""
    with blocked():
        return all(signal.sigtimedwait([signal.SIGURG], seconds) for _ in range(3))


def run(work):
    with (
        scheduling.background_threads(1, "test") as pool,
        asyncio.Runner(loop_factory=module.yielding_event_loop) as runner,
    ):
        runner.run(work(lambda *call: asyncio.get_running_loop().run_in_executor(pool, *call)))


def test_the_event_loop_and_background_threads_yield_only_during_a_change(yielding):
    async def work(in_background):
        assert not await in_background(is_signalled, _SILENCE)
        with yielding.during_change():
            assert await in_background(is_signalled, PATIENCE)
            assert is_signalled(PATIENCE)
        assert not await in_background(is_signalled, _SILENCE)
        assert not is_signalled(_SILENCE)

    run(work)


def test_a_waiting_event_loop_is_not_signalled(yielding):
    async def work(_):
        with yielding.during_change():
            waits = []
            selector = module.selectors.DefaultSelector
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(selector, "select", lambda self, timeout: waits.append(is_signalled(_SILENCE)) or [])
                await asyncio.sleep(_SILENCE / 2)
            assert waits[:1] == [False]

    run(work)


def test_a_long_change_stops_yielding_and_two_in_a_row_stop_it_for_a_while(yielding, monkeypatch):
    def until_left_alone():
        return any(not is_signalled(_SILENCE) for _ in range(100_000))

    async def work(in_background):
        for _ in range(2):
            with yielding.during_change():
                assert yielding.is_on
                assert await in_background(until_left_alone)
                await asyncio.sleep(0.05)
                assert not is_signalled(_SILENCE)
        with yielding.during_change():
            assert not yielding.is_on
            assert not is_signalled(_SILENCE)

    monkeypatch.setattr(module, "PATIENCE", 0.05)
    monkeypatch.setattr(module, "REST", PATIENCE)
    run(work)
