"""Random numbers that depend on a seed alone, never on which worker draws them."""

from typing import cast

import numpy as np

from ..core.errors import MstateError, show

Seed = int | np.random.SeedSequence | np.random.Generator | None


def entropy_of(seed: Seed) -> int:
    """Turn a seed into the number from which every task derives its own stream."""
    try:
        if seed is None or isinstance(seed, int | np.integer):
            return int(cast(int, np.random.SeedSequence(seed).entropy))
        return int(np.random.default_rng(seed).integers(2**63))
    except (TypeError, ValueError):
        raise MstateError(f"seed must be a whole number of 0 or more, not {show(seed)}.") from None


def stream(entropy: int, *key: int) -> np.random.Generator:
    """Return the random numbers of one piece of work, whichever worker does it."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))
