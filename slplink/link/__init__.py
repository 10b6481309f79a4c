"""Transmitter, channel and receiver, from Sionna blocks. NumPy arrays go in and come out."""
