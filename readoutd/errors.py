"""The errors that a user can cause, and the warning. Each message is one sentence with the cause and the fix."""


class ReadoutError(Exception):
    """The base of every error that readoutd raises on purpose. The command line prints it and exits with status 2.

    Examples:
        >>> try:
        ...     readoutd.load_model("absent.onnx")
        ... except readoutd.ReadoutError as error:
        ...     print(error)
        cannot read the model absent.onnx: No such file or directory
    """


class DataError(ReadoutError, ValueError):
    """Shots, or a file of shots, that are malformed, ambiguous or of the wrong shape.

    Examples:
        >>> model.classify(fresh.traces[:, :100])
        Traceback (most recent call last):
        readoutd.errors.DataError: the shots have 100 samples per shot, but model ... was trained on 163; ...
    """


class ModelError(ReadoutError, ValueError):
    """A model file that cannot be loaded, or a model that cannot do what was asked.

    Examples:
        >>> readoutd.load_model(model.content[:1000])
        Traceback (most recent call last):
        readoutd.errors.ModelError: the model file ...
    """


class TrainingError(ReadoutError, ValueError):
    """Calibration shots from which no model can be fitted.

    Examples:
        >>> readoutd.train(shots[:10])
        Traceback (most recent call last):
        readoutd.errors.TrainingError: too few shots: 5 of |0⟩, but training needs at least 20 of each state, ...
    """


class ConfigError(ReadoutError, ValueError):
    """A wrong option, configuration file or device file.

    Examples:
        >>> readoutd.train(shots, "forest")
        Traceback (most recent call last):
        readoutd.errors.ConfigError: there is no method 'forest'; choose from auto, bank, ...
    """


class FrameError(ReadoutError, ValueError):
    """A message that breaks the wire format or one of its limits.

    Examples:
        >>> with readoutd.ShotPublisher() as digitizer, readoutd.LabelSubscriber(channels="q0") as answers:
        ...     seq = digitizer.send("q0", fresh.traces[:256])
        ...     try:
        ...         answer = answers.receive(timeout=10.0)
        ...     except readoutd.FrameError as error:
        ...         print("something other than a daemon is at that address:", error)
    """


class DaemonError(ReadoutError):
    """A daemon that cannot start, cannot be reached, or refused a request.

    Examples:
        >>> control.rollback("q7")
        Traceback (most recent call last):
        readoutd.errors.DaemonError: ...q7...
    """


class DaemonTimeout(DaemonError, TimeoutError):
    """No daemon answered in time.

    Examples:
        >>> with readoutd.LabelSubscriber(channels="q7") as answers:
        ...     answers.receive(timeout=0.1)
        Traceback (most recent call last):
        readoutd.errors.DaemonTimeout: no answer came from ... within 0.1 s; ...
    """


class ReadoutWarning(UserWarning):
    """A result that may be wrong or incomplete, issued through Python's `warnings`.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=readoutd.ReadoutWarning):
        ...     readoutd.evaluate(model, shots)
        Traceback (most recent call last):
        readoutd.errors.ReadoutWarning: the model was trained on these shots, which flatters it; ...
    """
