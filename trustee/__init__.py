"""Transparent decryption."""
