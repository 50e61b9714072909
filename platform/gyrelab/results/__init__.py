"""The crash-safe store, its tables, the rules of reuse, and migrations."""
