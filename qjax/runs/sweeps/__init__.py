"""Grids of problems, solved here or on a cluster."""
