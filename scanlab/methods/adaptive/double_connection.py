"""As early stopping, but from the third region on each needs two links to the zone.

Costa, Assunção & Kulldorff (2012), Computational Statistics and Data Analysis 56:1771–1783.
"""

from scanlab.kernels.adaptive.growth import Rule
from scanlab.methods.adaptive.adaptive import Growing


class DoubleConnection(Growing):
    rule = Rule(must_rise=True, least_links=2)
