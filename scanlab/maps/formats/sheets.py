"""`Sheet`: a table, and the column that plays each part in it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from scanlab.arrays import Array
from scanlab.errors import InputError, listing
from scanlab.maps.formats.keys import AMOUNT_ROLES, ColumnKeys
from scanlab.readers.columns import find_columns, named_column

ROLES = {
    "id": "regionid locationid areaid geoid fips code regioncode zip zipcode region location "
    "county name",
    "x": "xcoord xcoordinate easting centroidx xcentroid",
    "y": "ycoord ycoordinate northing centroidy ycentroid",
    "longitude": "lon long lng",
    "latitude": "lat",
    "population": "pop popn populationatrisk totalpopulation inhabitants people persons",
    "expected": "exp expectedcases expectedcount",
    "cases": "case casecount count counts observed obs observedcases deaths",
    "controls": "control controlcount noncases",
    "area": "areakm2",
    "group": "",
}


@dataclass(frozen=True)
class Sheet:
    name: str
    frame: Any
    keys: ColumnKeys
    columns: dict[str, Any]  # by role

    @classmethod
    def of(cls, frame: Any, keys: ColumnKeys, name: str) -> "Sheet":
        if all(each is not None and each not in frame.columns for each in frame.index.names):
            frame = frame.reset_index()
        # A population comes before controls, unless those are named.
        named = keys.named
        for role in ("population", "expected") if keys.controls else ("controls",):
            named.setdefault(role, False)
        columns = find_columns(frame, ROLES, named)
        if not columns.keys() & {"population", "expected", "controls"}:
            columns = find_columns(frame, ROLES, keys.named)
        if columns.keys() >= {"controls", "population"}:
            raise InputError("give `population` or `controls`, not both.")
        return cls(name, frame, keys, columns)

    @property
    def delimiter(self) -> str | None:
        delimiter: str | None = self.frame.attrs.get("delimiter")
        return delimiter

    @property
    def has_geometry(self) -> bool:
        return bool(getattr(self.frame, "active_geometry_name", None))

    @property
    def has_baseline(self) -> bool:
        return bool(self.columns.keys() & {"population", "expected", "controls"})

    @property
    def strata(self) -> list[Any]:
        places = [named_column(self.frame, name, "strata") for name in self.keys.strata or ()]
        return [self.frame.iloc[:, place] for place in places]

    @property
    def spare(self) -> list[Any]:
        """The columns that play no part."""
        taken = {each.name for each in (*self.columns.values(), *self.strata)}
        taken.add(getattr(self.frame, "active_geometry_name", None))
        return [self.frame.iloc[:, n] for n, name in enumerate(self.frame) if name not in taken]

    def using(self, **columns: Any) -> "Sheet":
        return replace(self, columns=self.columns | columns)

    def without(self, roles: Collection[str]) -> "Sheet":
        return replace(self, columns={r: c for r, c in self.columns.items() if r not in roles})

    def only(self, rows: Array) -> "Sheet":
        columns = {role: column.iloc[rows] for role, column in self.columns.items()}
        return replace(self, frame=self.frame.iloc[rows], columns=columns)

    def lacking(self, what: str, keys: str) -> InputError:
        return InputError(f"{what} among {listing(self.frame.columns, most=20)}. {keys}")

    def described(self, *remarks: str) -> str:
        parts = [
            f"{role} = {str(self.columns[role].name)!r}" for role in ROLES if role in self.columns
        ]
        parts += [f"strata = {listing(each.name for each in self.strata)}"] * bool(self.strata)
        unused = listing((each.name for each in self.spare if each.name != ""), most=6)
        clauses = [", ".join(parts), *remarks, unused and f"not used: {unused}"]
        guessed = [
            f"map.{role}"
            for role in AMOUNT_ROLES
            if role in self.columns.keys() - self.keys.named.keys()
            and str(self.columns[role].name).casefold() != role
        ]
        advice = f" To change a guess, set {' or '.join(guessed)} to a header or to false."
        return f"From {self.name}: {'; '.join(filter(None, clauses))}.{advice * bool(guessed)}"
