"""Work out which of a file's arrays hold the samples, what their axes are, and where the states are."""
