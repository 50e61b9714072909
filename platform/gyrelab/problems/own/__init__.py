"""Users' own problems: their bounds, functions and constraints."""
