"""Cases that come in twins or triplets, each placed whole in proportion to population."""


def clumps(map, rng, together):
    return together * rng.multinomial(600 // together, map.baseline / map.baseline.sum()), []
