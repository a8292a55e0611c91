"""The package's version. It has a module of its own so that the layers need not import the package above them."""

__version__ = "0.1.0"
