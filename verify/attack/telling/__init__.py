"""Puts runs and derivations into words, as numbered steps."""
