"""The probability of rejecting."""

from scanlab.measures.measure import NULL, MeanOverTrials
from scanlab.measures.scores import REJECTING

POWER = MeanOverTrials(summary="probability of rejecting", score=lambda: REJECTING, rows="tested")
TYPE_I_ERROR = MeanOverTrials(
    summary="the same with no cluster",
    score=lambda: REJECTING,
    rows="no cluster",
    dimensions=(*NULL, "alpha"),
)
