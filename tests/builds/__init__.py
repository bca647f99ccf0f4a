"""Compares two builds of throng over every kind of job. `compare.py` is the command."""
