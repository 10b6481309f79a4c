"""Receivers: from the received points to bits and LLRs."""
