"""Precoders for a limited front end, such as 1-bit converters or a constant envelope."""
