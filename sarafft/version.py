"""The release. It changes with each one, since every result records it."""

__version__ = "0.3.0"
