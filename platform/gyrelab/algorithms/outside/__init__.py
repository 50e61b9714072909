"""Optimisers that call an objective themselves: users' plain functions, and a library a file."""
