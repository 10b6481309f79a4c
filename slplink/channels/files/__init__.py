"""One reader for each format, and the layout of what was read."""
