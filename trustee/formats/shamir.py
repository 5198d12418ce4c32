"""Shamir's secret sharing over the integers modulo PRIME. Share i is the value at x = i + 1."""

import secrets
from collections.abc import Mapping

PRIME = 2**256 - 189


def split(secret: int, threshold: int, count: int) -> list[int]:
    coefficients = [secret] + [secrets.randbelow(PRIME) for _ in range(threshold - 1)]
    return [
        sum(c * x**power for power, c in enumerate(coefficients)) % PRIME
        for x in range(1, count + 1)
    ]


def combine(shares: Mapping[int, int]) -> int:
    """Interpolate at zero, from shares keyed by their position."""
    secret = 0
    for i, value in shares.items():
        for j in shares:
            if j != i:
                value = value * (j + 1) * pow(j - i, -1, PRIME) % PRIME
        secret += value
    return secret % PRIME
