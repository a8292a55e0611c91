"""What the files of one reading share."""

from contextlib import ExitStack

from readoutd.shots.formats.sandbox import Sandbox
from readoutd.shots.storage import Storage


class OpenFiles(ExitStack):
    """The memory, the parser process and the open files. Variables can be loaded until it is closed."""

    def __init__(self) -> None:
        super().__init__()
        self.storage = Storage()
        self.sandbox = Sandbox()
        self.callback(self.sandbox.close)
