"""The H2 and H-infinity norms."""
