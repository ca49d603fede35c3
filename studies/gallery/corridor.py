import numpy as np


def road(map, rng, risk):
    """Within 2.5 km of a line through a random region."""
    through, angle = rng.integers(len(map)), rng.uniform(0, np.pi)
    off = (map.x - map.x[through]) * np.sin(angle) - (map.y - map.y[through]) * np.cos(angle)
    weights = map.baseline * np.where(abs(off) < 2.5, risk, 1)
    return rng.multinomial(600, weights / weights.sum()), abs(off) < 2.5
