"""The Python API: a file for each public verb."""
