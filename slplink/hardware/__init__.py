"""Front ends, and the sets of signals that they can send."""
