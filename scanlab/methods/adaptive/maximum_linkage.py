"""As the spanning tree, but only the neighbours with the most links to the zone qualify.

Growth ends if none of those fits.
Costa, Assunção & Kulldorff (2012), Computational Statistics and Data Analysis 56:1771–1783.
"""

from scanlab.kernels.adaptive.growth import Rule
from scanlab.methods.adaptive.adaptive import Growing


class MaximumLinkage(Growing):
    rule = Rule(most_linked=True)
