"""The precoding schemes, one family a file."""
