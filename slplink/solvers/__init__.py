"""Numerical methods that do not depend on any precoding scheme."""
