"""Cuts chains of zones into blocks of steps, which are tested together."""

from typing import NamedTuple

import numpy as np

from scanlab.arrays import Ints
from scanlab.kernels.lanes import LANES
from scanlab.kernels.tree import Tree

BLOCK = 8


class Blocks(NamedTuple):
    """A chain's last block is filled up with slots that add nothing to its last step."""

    offset: Ints  # [slot] where the row of counts that it adds begins
    step: Ints  # [slot]
    carried: Ints  # [block] a mask for the counts so far: 0 where a chain begins, otherwise -1


def in_blocks(tree: Tree, regions: int) -> Blocks:
    roots = tree.roots.astype(np.int64)
    lengths = np.diff(roots)
    slots = -(-lengths // BLOCK) * BLOCK
    starts = np.cumsum(slots) - slots
    onward = np.arange(slots.sum(), dtype=np.int32) - (starts - roots[:-1]).astype(np.int32).repeat(
        slots
    )
    step = np.minimum(onward, (roots[1:] - 1).astype(np.int32).repeat(slots))
    region = np.where(step == onward, tree.region.take(step), np.uint32(regions))
    carried = np.full(step.size // BLOCK, -1, np.int32)
    carried[starts // BLOCK] = 0
    return Blocks(region * np.uint32(LANES), step.view(np.uint32), carried)
