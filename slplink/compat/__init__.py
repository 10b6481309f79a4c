"""Everything that exists only because an earlier release did it another way."""
