"""What a design is compared with."""
