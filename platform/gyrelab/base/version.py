"""The one place that states gyrelab's version."""

__version__ = "0.1.0"
