"""Whole jobs, from files to files. Each command is one dataclass here, and needs no command line."""
