"""A scenario as seeded chunks: planning them, running them, and keeping their sums."""
