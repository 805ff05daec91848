"""A realizable system as components."""
