"""Check a model against the shots that it labels, with or without their prepared states.

    traces ──filters──▶ a few features ──mixture──▶ how the blobs have moved ──sample of shots──▶ what that costs

`description` is what a model knows of its calibration shots, and `monitor` compares a stream with it. docs/checking.md
has the method.
"""
