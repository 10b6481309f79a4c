"""Transmitter, receiver, the code, and the chain that joins them. NumPy arrays go in and come out."""
