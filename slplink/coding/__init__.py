"""The channel code, which the transmitter and the receivers share."""
