"""The model store: model files, and the history of each channel, in the state folder."""
