"""Everything that can be recorded about a replicate, as the generators and methods declare it."""

from scanlab.generators import generator
from scanlab.methods.protocol.outcomes import COMMON
from scanlab.methods.registry import STATISTICS

_OWN = {name: each for method in STATISTICS.values() for name, each in method.own_variables.items()}
VARIABLES = generator.VARIABLES | COMMON | _OWN
