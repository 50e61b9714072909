"""Tune an algorithm, and test the winner against its defaults."""
