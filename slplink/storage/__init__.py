"""What is kept: records, checkpoints, failed slots, and fingerprints of what a run used."""
