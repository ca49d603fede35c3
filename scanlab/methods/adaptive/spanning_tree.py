"""Grown from each region by the neighbour that gives the largest LLR, even if that falls.

The dynamic minimum spanning tree of Assunção, Costa, Tavares & Ferreira (2006), Statistics in
Medicine 25:723–742.
"""

from scanlab.kernels.adaptive.growth import Rule
from scanlab.methods.adaptive.adaptive import Growing


class SpanningTree(Growing):
    rule = Rule()
