"""What the commands do: each combines the packages below this one."""
