"""A model as the first release wrote it, without a description of its calibration shots."""

import onnx

from readoutd.model.file import write_model
from readoutd.model.model import Model, load_model


def without_description(model: Model) -> Model:
    return load_model(
        write_model(onnx.load_from_string(model.content), model.info.model_copy(update={"description": None}))
    )
