"""Numerical methods that know no scheme."""
