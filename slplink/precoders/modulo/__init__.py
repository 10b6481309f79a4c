"""Schemes whose receivers fold the received point by a modulo operation."""
