"""Helpers that know nothing of precoding: options, argument checks, and text as people write it."""
