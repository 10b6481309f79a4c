"""Channel models, and channels from files."""
