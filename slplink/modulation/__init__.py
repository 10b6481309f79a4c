"""Constellations, with their constructive regions and their bit labels."""
