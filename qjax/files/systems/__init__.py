"""Linear systems to and from files and other libraries."""
