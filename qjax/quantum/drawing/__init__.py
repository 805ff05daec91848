"""Set-ups as SVG. It works on plain tables and paths, so that any network can display itself."""
