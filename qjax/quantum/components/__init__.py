"""The parts that a set-up is made of."""
