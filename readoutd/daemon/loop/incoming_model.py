"""Build a model that the supervisor sends in several short steps, so that frames are answered in between."""

from readoutd.daemon.ipc.link import Link, Message
from readoutd.daemon.loop.served_model import ServedModel


class IncomingModel:
    """The model that is on its way. The supervisor sends one at a time, and may give up on it after any step.

    The ``step`` of a command ``prepare`` is ``receive``, which has `CheckedModel.as_message` and its data; ``build``;
    or ``monitor``, which may be left out. The command that says what to do with the model then `take`s it.
    """

    def __init__(self) -> None:
        self._received: Message = {}
        self._served: ServedModel | None = None

    def prepare(self, command: Message, follow_drift: bool) -> None:
        """Carry out one step."""
        match command["step"]:
            case "receive":
                self._received = command
            case "build":
                self._served, self._received = ServedModel(self._received), {}
            case "monitor":
                assert self._served is not None
                self._served.prepare_monitor(follow_drift)

    def take(self, worker: Link | None) -> ServedModel:
        """The finished model, with the link to its worker if it has one."""
        served, self._served = self._served, None
        assert served is not None
        served.worker = worker
        return served
