"""Problem files, in matrix and in network form."""
