"""Turn somebody else's ONNX classifier into a model file.

The classifier keeps its own decisions. Calibration shots say which state each of its classes stands for, turn its
scores into calibrated probabilities, and give the fallback matched filter.
"""
