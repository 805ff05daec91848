"""A design as it would be built: its parts in a result, and the file of the whole set-up."""
