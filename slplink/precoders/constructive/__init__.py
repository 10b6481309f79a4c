"""Symbol-level precoders that minimise the power, with each received point in its constructive region."""
