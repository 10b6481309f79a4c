"""What is designed once for each block: the transmitter's array, and the users' combiners."""
