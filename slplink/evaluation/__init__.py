"""Outcomes to mergeable sums, and sums to figures with intervals."""
