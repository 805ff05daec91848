"""What a controller should achieve, in the names of a network's ports and modes."""
