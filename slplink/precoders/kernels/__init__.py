"""The compiled loops behind the built-in precoders. Nothing here validates its input.

Vectors over the 2K constraints hold user k's two at 2k and 2k + 1. The real matrix A is never
formed: Ax is ``project(rows, Hx)`` and A'w is ``H^H combine(rows, w)``.
"""
