"""The one place that states gyrelab's version."""

__version__ = "0.3.0"
