"""Compile what only the shot loop needs, or load it from numba's cache, before the first frame."""

from readoutd.daemon.loop.compiled import serving
from readoutd.daemon.loop.compiled.libzmq import CannotCompile, Libzmq
from readoutd.model.check.scoring import warm_scoring
from readoutd.model.check.screening import warm_screening


def warm_loop(compiled: bool) -> tuple[Libzmq | None, str | None]:
    """Make the check ready, and the compiled loop if it is wanted. Returns its libzmq, or else why it cannot run."""
    warm_scoring()
    warm_screening()
    if not compiled:
        return None, "compiled_loop is false in the configuration"
    try:
        libzmq = Libzmq()
        serving.warm_serving()
    except CannotCompile as error:
        return None, str(error)
    except Exception as error:  # numba and LLVM raise many kinds, and the Python path needs none of this
        cause = str(error).strip().partition("\n")[0]
        return None, f"numba could not compile the loop ({type(error).__name__}: {cause}); please report it"
    return libzmq, None
