"""Schemes that choose the time samples of a whole OFDM frame."""
