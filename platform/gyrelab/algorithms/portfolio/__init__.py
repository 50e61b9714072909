"""The stages of `auto`, and the plan by which it spends a budget on them.

A constant that names no source is empirical, and its comment says what it trades off. Lengths are
in the units of `Scaling`, and d counts the free variables. To change one is to raise the revision.
"""
