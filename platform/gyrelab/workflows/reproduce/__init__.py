"""Run a paper's protocol, and judge its claims."""
