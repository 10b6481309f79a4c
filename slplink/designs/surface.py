"""The names under which a channel with a reflecting surface and its schemes exchange arrays."""

PHASES, TO_SURFACE, TO_USERS = "phases", "to_surface", "to_users"
"""The names of the surface's factors in the extras, and of its two hops in the context."""
