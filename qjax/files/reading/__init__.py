"""What every reader shares: text, numbers, units, tables and the bounds on their size."""
