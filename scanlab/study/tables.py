"""The tables of a study file, other than the map, the alternatives and the methods."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scanlab.generators.generator import Sampling
from scanlab.generators.keys import MOST_CASES, Positive
from scanlab.generators.options import NullKeys
from scanlab.schema import Count, Several, Table, Whole

MOST_REPLICATES = 10_000_000_000

Replicates = Annotated[Count, Field(le=MOST_REPLICATES)]
Total = Annotated[Whole, Field(le=MOST_CASES)]


class Cases(Table):
    """How many cases a data set has."""

    total: Several[Total] | None = None
    """A fixed total, shared out in proportion to population times relative risk. A list is a
    sweep."""
    expected: Several[Annotated[Positive, Field(le=MOST_CASES)]] | None = None
    """Independent counts, with this expected total under the null. A list is a sweep."""
    rate: Several[Positive] | None = None
    """Independent counts, at this rate for each person outside clusters. A list is a sweep."""
    model: Literal["poisson", "bernoulli"] = "poisson"
    """Under bernoulli a person is a case at most once. A map with controls implies it."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.total, self.expected, self.rate].count(None) < 2:
            raise ValueError("give exactly one of total, expected and rate.")
        return self

    @property
    def sampling(self) -> Sampling:
        return "total" if self.total else "expected" if self.expected else "rate"

    @property
    def amounts(self) -> tuple[float, ...]:
        return self.total or self.expected or self.rate or ()


class Null(NullKeys):
    """The replicates that give the critical values, and the trials with no cluster."""

    replicates: Replicates = 9999
    """The number of null data sets behind each critical value."""
    totals: Several[Total] | None = None
    """Where the total varies, the totals at which the null is simulated. By default those that
    cover the scenarios."""
