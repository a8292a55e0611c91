"""Run the kernel on arrays as users hold them: strided, with several tones in each record, or large enough for threads.

All of it ends in the kernel's one function, so none of it can change an answer.
"""
