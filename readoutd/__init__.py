"""Label superconducting-qubit readout shots 0, 1 or T1.

The names in ``__all__`` and the adapters in ``stacks`` are the public API; every other name is internal. They load on
first use, so that an acquisition program which only publishes shots never imports numba, scikit-learn or onnxruntime.
In the light client, ``__all__`` has only the names whose modules it ships.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from readoutd.installation import has_module, is_light_client, needs_whole_product
from readoutd.version import __version__ as __version__

__all__ = [
    "Answer",
    "AnswerOrigin",
    "Assessment",
    "Assignment",
    "CalibrationReport",
    "CalibrationResult",
    "CalibrationUncertainty",
    "ChannelDiagnoses",
    "ChannelEvaluations",
    "Classification",
    "Comparison",
    "ConfigError",
    "Confusion",
    "Control",
    "Correction",
    "DaemonError",
    "DaemonTimeout",
    "DataError",
    "Diagnosis",
    "Evaluation",
    "Export",
    "Finding",
    "FrameError",
    "Heralding",
    "LabelSubscriber",
    "LabelledArray",
    "MethodScore",
    "Model",
    "ModelError",
    "ModelInfo",
    "Populations",
    "Qnd",
    "ReadoutError",
    "ReadoutWarning",
    "RecordedAnswers",
    "Session",
    "ShortestWindow",
    "ShotPublisher",
    "Shots",
    "SimulatedShots",
    "SimulatedSweep",
    "SweepPoint",
    "TrainedChannels",
    "TrainingError",
    "Tuning",
    "classify_channels",
    "compare",
    "connect",
    "diagnose",
    "diagnose_channels",
    "evaluate",
    "evaluate_channels",
    "export",
    "load_model",
    "populations",
    "read_answers",
    "read_shots",
    "simulate",
    "simulate_sweep",
    "train",
    "train_channels",
    "tune",
    "wrap",
    "write_shots",
]

# Type checkers and editors read the first branch, and Python runs the second. A test keeps the two alike.
if TYPE_CHECKING:
    from readoutd.analysis.compare import Comparison, compare
    from readoutd.analysis.diagnose import Diagnosis, diagnose
    from readoutd.analysis.diagnose_channels import ChannelDiagnoses, diagnose_channels
    from readoutd.analysis.evaluate import Evaluation, evaluate
    from readoutd.analysis.evaluate_channels import ChannelEvaluations, evaluate_channels
    from readoutd.analysis.joint.assignment import Assignment
    from readoutd.analysis.qnd import Qnd
    from readoutd.analysis.trial import MethodScore
    from readoutd.analysis.tuning.points import SweepPoint
    from readoutd.analysis.tuning.result import Tuning
    from readoutd.analysis.tuning.tune import tune
    from readoutd.analysis.tuning.window import ShortestWindow
    from readoutd.client.control import Control
    from readoutd.client.publisher import ShotPublisher
    from readoutd.client.session.calibration_result import CalibrationResult
    from readoutd.client.session.session import Session, connect
    from readoutd.client.subscriber import LabelSubscriber
    from readoutd.correction import Correction
    from readoutd.errors import (
        ConfigError,
        DaemonError,
        DaemonTimeout,
        DataError,
        FrameError,
        ModelError,
        ReadoutError,
        ReadoutWarning,
        TrainingError,
    )
    from readoutd.exporters.export import export
    from readoutd.exporters.options import Export
    from readoutd.labels import Confusion
    from readoutd.learn.train import train
    from readoutd.learn.train_channels import TrainedChannels, train_channels
    from readoutd.learn.wrap.fit import wrap
    from readoutd.model.calibration_report import CalibrationReport, Finding
    from readoutd.model.channels import classify_channels
    from readoutd.model.check.assessment import Assessment
    from readoutd.model.info import ModelInfo
    from readoutd.model.model import Model, load_model
    from readoutd.results.classification import Classification
    from readoutd.results.labelled_array import LabelledArray
    from readoutd.results.populations import Populations, populations
    from readoutd.shots.answers import AnswerOrigin, RecordedAnswers, read_answers
    from readoutd.shots.heralding import Heralding
    from readoutd.shots.native import write_shots
    from readoutd.shots.read import read_shots
    from readoutd.shots.shots import Shots
    from readoutd.sim.simulate import SimulatedShots, simulate
    from readoutd.sim.sweep import SimulatedSweep, simulate_sweep
    from readoutd.uncertainty import CalibrationUncertainty
    from readoutd.wire.answer import Answer
else:
    _MODULES = {
        "Answer": "wire.answer",
        "AnswerOrigin": "shots.answers",
        "Assessment": "model.check.assessment",
        "Assignment": "analysis.joint.assignment",
        "CalibrationReport": "model.calibration_report",
        "CalibrationResult": "client.session.calibration_result",
        "CalibrationUncertainty": "uncertainty",
        "ChannelDiagnoses": "analysis.diagnose_channels",
        "ChannelEvaluations": "analysis.evaluate_channels",
        "Classification": "results.classification",
        "Comparison": "analysis.compare",
        "ConfigError": "errors",
        "Confusion": "labels",
        "Control": "client.control",
        "Correction": "correction",
        "DaemonError": "errors",
        "DaemonTimeout": "errors",
        "DataError": "errors",
        "Diagnosis": "analysis.diagnose",
        "Evaluation": "analysis.evaluate",
        "Export": "exporters.options",
        "Finding": "model.calibration_report",
        "FrameError": "errors",
        "Heralding": "shots.heralding",
        "LabelSubscriber": "client.subscriber",
        "LabelledArray": "results.labelled_array",
        "MethodScore": "analysis.trial",
        "Model": "model.model",
        "ModelError": "errors",
        "ModelInfo": "model.info",
        "Populations": "results.populations",
        "Qnd": "analysis.qnd",
        "ReadoutError": "errors",
        "ReadoutWarning": "errors",
        "RecordedAnswers": "shots.answers",
        "Session": "client.session.session",
        "ShortestWindow": "analysis.tuning.window",
        "ShotPublisher": "client.publisher",
        "Shots": "shots.shots",
        "SimulatedShots": "sim.simulate",
        "SimulatedSweep": "sim.sweep",
        "SweepPoint": "analysis.tuning.points",
        "TrainedChannels": "learn.train_channels",
        "TrainingError": "errors",
        "Tuning": "analysis.tuning.result",
        "classify_channels": "model.channels",
        "compare": "analysis.compare",
        "connect": "client.session.session",
        "diagnose": "analysis.diagnose",
        "diagnose_channels": "analysis.diagnose_channels",
        "evaluate": "analysis.evaluate",
        "evaluate_channels": "analysis.evaluate_channels",
        "export": "exporters.export",
        "load_model": "model.model",
        "populations": "results.populations",
        "read_answers": "shots.answers",
        "read_shots": "shots.read",
        "simulate": "sim.simulate",
        "simulate_sweep": "sim.sweep",
        "train": "learn.train",
        "train_channels": "learn.train_channels",
        "tune": "analysis.tuning.tune",
        "wrap": "learn.wrap.fit",
        "write_shots": "shots.native",
    }

    if is_light_client():
        __all__ = [name for name in __all__ if has_module(_MODULES[name])]

    def __getattr__(name: str) -> object:
        if name == "stacks":
            return import_module("readoutd.stacks")
        if name not in _MODULES:
            raise AttributeError(f"module 'readoutd' has no attribute {name!r}")
        if name not in __all__:
            # hasattr needs an AttributeError, but `from readoutd import train` would replace that one's message.
            importing = sys._getframe(1).f_code.co_name == "_handle_fromlist"
            raise (ImportError if importing else AttributeError)(needs_whole_product(f"readoutd.{name}"))
        import_module("readoutd.display")  # from here on, a pipe in any code page can print our sentences
        value = globals()[name] = getattr(import_module(f"readoutd.{_MODULES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
