"""Evaluate points, in this process or in others, and keep the log of what they gave."""
