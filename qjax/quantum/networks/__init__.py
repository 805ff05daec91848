"""Joining components, and the steady state of what results."""
