"""As the spanning tree, until no neighbour raises the LLR.

Costa, Assunção & Kulldorff (2012), Computational Statistics and Data Analysis 56:1771–1783.
"""

from scanlab.kernels.adaptive.growth import Rule
from scanlab.methods.adaptive.adaptive import Growing


class EarlyStopping(Growing):
    rule = Rule(must_rise=True)
