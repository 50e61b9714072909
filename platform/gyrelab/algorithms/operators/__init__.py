"""The moves and memories that several algorithms share."""
