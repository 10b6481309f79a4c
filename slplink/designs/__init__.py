"""What a joint design adds to a run: its keys, its context and its metrics."""
