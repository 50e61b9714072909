"""Digests of descriptions, such as a trial's identity."""

import json
from hashlib import sha256


def digest_of(description: object) -> str:
    """Digest plain JSON values, whatever the order of their keys."""
    return sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]
