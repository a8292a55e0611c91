"""The compiled loop, which answers usual frames without the interpreter. docs/compiled-loop.md explains it.

It decides nothing. Once Python has answered a frame, it grants the stream a *permit*: templates of its frames and
answers, and each channel's `Routine`. Whatever the permit does not cover is handed to Python, which first takes the
permit back, and with it the counts and the latest shots.

Compiled, from the top down: `serving`, `reading`, `answering`, `checking`, `clipping`, `parsing` and `calls`. In
Python: `driver`, `permits`, `stream_permit`, `channel_permit`, `templates` and `libzmq`. They share `records`.
"""
