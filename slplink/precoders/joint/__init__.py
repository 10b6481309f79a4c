"""Precoders that are designed together with a beampattern, a reflecting surface or a whole block."""
