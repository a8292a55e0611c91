"""Limit the time and memory of the `parser` process, as far as the system allows."""

import ctypes
import faulthandler
import signal
import sys
from contextlib import suppress
from functools import cache

from readoutd.files import on_windows

WAITING_FACTOR = 10
"""Windows has no timer of CPU time. There a step gets this many times as long by the clock: a drive may be slow."""

_WINDOWS_LIBRARIES = 2**30  # Windows counts what libraries reserve for later, too
_NO_ERROR_DIALOGS = 0x0001 | 0x0002  # SEM_FAILCRITICALERRORS, SEM_NOGPFAULTERRORBOX
_EXTENDED_LIMITS = 9  # JobObjectExtendedLimitInformation
_PROCESS_MEMORY = 0x0100  # JOB_OBJECT_LIMIT_PROCESS_MEMORY
_THIS_PROCESS = ctypes.c_void_p(-1)


def limit_time(seconds: float) -> None:
    """End this process after ``seconds`` more of CPU time, even inside a C loop; 0 lifts the limit.

    CPU time does not count while other processes run.
    """
    if not on_windows():
        signal.setitimer(signal.ITIMER_PROF, seconds)
    elif seconds:
        # Its thread needs no GIL. The exit may wait for ever on a library's lock, so the report goes to the parent,
        # which kills a parser that sends anything but an answer.
        faulthandler.dump_traceback_later(WAITING_FACTOR * seconds, file=sys.stdout, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def limit_memory(size: int) -> None:
    """Make allocations fail beyond ``size`` bytes, and a crash end the process with no core file and no dialog."""
    if sys.platform == "win32":
        _limit_job(size + _WINDOWS_LIBRARIES)
    else:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError, OSError):  # a lower limit holds already
            resource.setrlimit(resource.RLIMIT_DATA, (size, resource.getrlimit(resource.RLIMIT_DATA)[1]))


if sys.platform == "win32":

    class _JobLimits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION of 64-bit Windows."""

        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", ctypes.c_uint32),
            ("working_set", ctypes.c_size_t * 2),
            ("processes", ctypes.c_uint32),
            ("affinity", ctypes.c_size_t),
            ("classes", ctypes.c_uint32 * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("process_memory", ctypes.c_size_t),
            ("job_memory_and_peaks", ctypes.c_size_t * 3),
        )

    _kernel = ctypes.WinDLL("kernel32")
    _kernel.CreateJobObjectW.restype = ctypes.c_void_p

    @cache
    def _own_job() -> ctypes.c_void_p:
        """A job object, which is what Windows sets limits on, with this process in it."""
        _kernel.SetErrorMode(_NO_ERROR_DIALOGS)
        job = ctypes.c_void_p(_kernel.CreateJobObjectW(None, None))
        _kernel.AssignProcessToJobObject(job, _THIS_PROCESS)
        return job

    def _limit_job(size: int) -> None:
        """Limit the job's memory. Where a policy forbids jobs, the file is read without that limit."""
        limits = _JobLimits(flags=_PROCESS_MEMORY, process_memory=size)
        _kernel.SetInformationJobObject(_own_job(), _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits))
