"""Which of a user's values a model's file may name, and what stands in for the others."""

import hashlib


def is_common(count: float, n_rows: float) -> bool:
    """Whether a value that so many rows have is a category's name, and not a word or an id of someone's."""
    return count >= max(5, n_rows / 100)


def digest(*texts: str) -> str:
    """Files depend on it."""
    return hashlib.blake2b("\0".join(texts).encode("utf-8", "surrogatepass"), digest_size=8).hexdigest()
