"""Ask a running daemon for its status, and change its models."""

import hashlib
import math
import os
from typing import Any, Protocol

from readoutd.client.connection import check_timeout, client_keys
from readoutd.client.control_socket import CONNECTING, ControlSocket
from readoutd.errors import DaemonError, ModelError
from readoutd.units import format_size
from readoutd.wire.addresses import CONTROL, check_address
from readoutd.wire.control import MAX_TEXT
from readoutd.wire.keys import KeyFile
from readoutd.wire.names import check_name


class _HasContent(Protocol):
    """A model, known only by its bytes so that this module imports no model code."""

    content: bytes


class Control:
    """Asks a running daemon for its status, and changes its models.

    Results are plain dictionaries, as in protos/control.md. Every method raises `DaemonError` with the daemon's reason
    for a refusal, and `DaemonTimeout` after silence. A request is never sent twice, nor left in a queue for a daemon
    that starts later. Use it from one thread.

    Args:
        address: The daemon's ``--control``.
        timeout: Seconds to wait for a reply; None for no limit.
        key: This client's ``.key_secret`` file, for a daemon that has a key. By default ``$READOUTD_KEY``.
        server_key: That daemon's ``.key`` file. By default ``$READOUTD_SERVER_KEY``.

    Raises:
        ConfigError: The address, the timeout or a key is wrong.

    Examples:
        >>> with readoutd.Control() as control:
        ...     "q0" in control.status()["channels"]
        True
    """

    def __init__(
        self,
        address: str = CONTROL,
        *,
        timeout: float | None = 120.0,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        self.address = check_address(address)
        self._timeout = check_timeout(timeout)
        self._connecting = min(self._timeout, CONNECTING)
        self._socket = ControlSocket(self.address, client_keys(key, server_key))
        self._model_limit: int | None = None

    def __repr__(self) -> str:
        return f"<Control of {self.address}>"

    def __enter__(self) -> "Control":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the socket. A later request opens it again."""
        self._socket.close()
        self._model_limit = None

    def status(self) -> dict[str, Any]:
        """Get each channel's model, counts and live fidelity.

        Returns:
            ``{"channels": {NAME: {"model", "shots", "missed", "rejected", "fidelity", ...}}, ...}``.

        Examples:
            >>> control.status()["channels"]["q0"]["model"] == model.id
            True
        """
        return self._ask("status")

    def list(self, channel: str | None = None) -> dict[str, Any]:
        """Get the models that each channel serves and has served.

        Args:
            channel: Only this one.

        Returns:
            ``{"channels": {NAME: {"model", "held", "candidate", "history", ...}}}``.

        Examples:
            >>> control.list("q0")["channels"]["q0"]["held"]
            False
        """
        return self._ask("list", channel=None if channel is None else check_name(channel))

    def push(
        self,
        channel: str,
        model: str | os.PathLike[str] | bytes | _HasContent,
        *,
        hold: bool = False,
        force: bool = False,
    ) -> dict[str, Any]:
        """Have the daemon check, store and serve a model. Returns once it is serving.

        Args:
            channel: The qubit's channel.
            model: A `Model`, the path of its file, or its bytes.
            hold: Let the retrainer only propose, until `release`.
            force: Even though the model does not fit the live frames.

        Raises:
            ModelError: The file cannot be read.

        Examples:
            >>> control.push("q1", model)["model"] == model.id
            True
        """
        check_name(channel)
        if isinstance(model, str | os.PathLike):
            name, content = os.path.basename(model), self._read(model)
        else:
            name, content = "the model file", model if isinstance(model, bytes) else model.content
        if len(content) > self._limit():
            raise DaemonError(
                f"{name} is larger than the daemon's limit of {format_size(self._limit())} for a model; "
                "use a smaller model, or raise limits.model"
            )
        name = name.encode(errors="replace").decode()[-MAX_TEXT:]
        return self._ask("push", channel=channel, content=content, name=name, hold=bool(hold), force=bool(force))

    def pull(self, id: str) -> bytes:  # noqa: A002
        """Fetch the file of a stored model, such as the one that an answer names.

        Args:
            id: The model's id, or its first four digits or more.

        Returns:
            The file's bytes, checked against the id. `load_model` and `push` take them.

        Raises:
            DaemonError: The daemon never had that model, or has removed it. The message says which.

        Examples:
            >>> readoutd.load_model(control.pull(model.id)).id == model.id
            True
        """
        return self._pull(id)["content"]

    def activate(self, channel: str, model: str, *, force: bool = False) -> dict[str, Any]:
        """Serve a stored model or a proposed candidate, and hold the channel.

        Args:
            channel: The qubit's channel.
            model: Its id, or the start of that.
            force: Even though the model does not fit the live frames.

        Examples:
            >>> control.activate("q2", model.id[:6])["held"]
            True
        """
        return self._ask("activate", channel=check_name(channel), model=model, force=bool(force))

    def rollback(self, channel: str, *, force: bool = False) -> dict[str, Any]:
        """Go back to the model before the active one, and hold the channel.

        Args:
            channel: The qubit's channel.
            force: Even though the model does not fit the live frames.

        Examples:
            >>> for each in (model, readoutd.train(fresh, "matched-filter")):
            ...     pushed = control.push("q3", each)
            >>> control.rollback("q3")["model"] == model.id
            True
        """
        return self._ask("rollback", channel=check_name(channel), force=bool(force))

    def release(self, channel: str) -> dict[str, Any]:
        """End a hold, so that the retrainer may change the model again.

        Args:
            channel: The qubit's channel.

        Examples:
            >>> pushed = control.push("q4", model, hold=True)
            >>> control.release("q4")["held"]
            False
        """
        return self._ask("release", channel=check_name(channel))

    def confirm(self, channel: str) -> dict[str, Any]:
        """Vouch for a model that fits the shots, but is suspect because its labels could be exchanged.

        It changes nothing for a model that does not fit, or that is not suspect.

        Args:
            channel: The qubit's channel.

        Examples:
            >>> pushed = control.push("q6", model)
            >>> control.confirm("q6")["model"] == model.id
            True
        """
        return self._ask("confirm", channel=check_name(channel))

    def retrain(self, channel: str, *, wait: bool = True) -> dict[str, Any]:
        """Have the daemon fit a model to a channel's recent calibration shots. It serves it only if it is better.

        Args:
            channel: The qubit's channel.
            wait: Wait for the outcome, for as long as the daemon is there.

        Examples:
            >>> with readoutd.ShotPublisher() as digitizer, readoutd.LabelSubscriber(channels="q5") as answers:
            ...     pushed = control.push("q5", model)
            ...     seq = digitizer.send("q5", shots)
            ...     answer = answers.receive(timeout=10.0)
            >>> control.retrain("q5", wait=False)["outcome"]
            'started'
        """
        return self._ask("retrain", wait_forever=wait, channel=check_name(channel), wait=bool(wait))

    def _pull(self, model: str) -> dict[str, Any]:
        """The whole result of ``pull``, with the model's id and where it served. ``readoutd model pull`` uses it."""
        if not isinstance(model, str):
            raise DaemonError(f"a model's id is a str of hex digits, not {model!r:.40}; give an answer's `model`")
        try:
            result = self._ask("pull", model=model)
        except DaemonError as error:
            if not str(error).startswith("op is "):
                raise
            raise DaemonError(
                f"the daemon at {self.address} is of a release that cannot send models; upgrade it, or read its state "
                "folder with `readoutd model pull ID --state FOLDER --out FILE`"
            ) from error
        content = result.get("content")
        found = hashlib.sha256(content).hexdigest()[:12] if isinstance(content, bytes) else ""
        if not found.startswith(model.lower()) or found != result.get("model"):
            raise DaemonError(f"the file that {self.address} sent is not model {model}; see the daemon's log")
        return result

    def _tap(self, stream: str, token: str) -> Any:
        """Fetch the stream's frames since the last call with this token. ``readoutd record`` uses it."""
        return self._ask("tap", stream=check_name(stream, "stream"), token=token)["frames"]

    def _tap_with_answers(self, stream: str, token: str) -> dict[str, Any]:
        """As `_tap`, but the whole result, which has the answers too unless the daemon is of the first release."""
        return self._ask("tap", stream=check_name(stream, "stream"), token=token, answers=True)

    def _limit(self) -> int:
        if self._model_limit is None:
            self._model_limit = int(self._ask("hello")["limits"]["model"])
        return self._model_limit

    def _read(self, path: str | os.PathLike[str]) -> bytes:
        try:
            stream = open(path, "rb")  # noqa: SIM115  a missing file is reported before a missing daemon
        except OSError as error:
            raise ModelError(f"cannot read the model {os.fspath(path)}: {error.strerror}") from error
        with stream:
            return stream.read(self._limit() + 1)

    def _ask(self, op: str, wait_forever: bool = False, **arguments: Any) -> dict[str, Any]:
        try:
            return self._socket.ask(op, arguments, self._connecting, math.inf if wait_forever else self._timeout)
        except BaseException:
            self._model_limit = None  # the next request may reach another daemon
            raise
