"""The option ``--engine``, which ``evaluate`` and ``classify`` share."""

from enum import StrEnum
from typing import Annotated

import typer


class EngineName(StrEnum):
    """The values of ``--engine``."""

    numba = "numba"
    onnxruntime = "onnxruntime"


EngineOption = Annotated[EngineName, typer.Option(help="What runs the model. Both give the same labels.")]
