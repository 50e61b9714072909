"""Statistics: tables in, a verdict out. docs/statistics.md states every rule."""
