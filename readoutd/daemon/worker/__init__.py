"""The worker: a process that runs one model on onnxruntime."""
