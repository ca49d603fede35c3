"""`Results`: a store's measurements, with their figures and their page."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanlab.results.computing import Asked
from scanlab.results.measurements import Measurements, silent_on_errors_of_zero
from scanlab.results.selection import Over, Where

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(Measurements):
    """Measures computed from a store. Get one from `scanlab.run` or `scanlab.open`.

    Each measure is a Dataset of `estimate`, its Monte Carlo standard error `mcse`, and the
    `replicates` behind it. Combinations that the study lacks are NaN. Pick a method with
    `.sel({"method": name})`: xarray keeps the keyword `method=` for itself. Each also takes
    `where` and `over`, as `table` does.

    The examples in scanlab's docstrings use this `study` and these `results`:

    >>> study = scanlab.Study(
    ...     name="example",
    ...     replicates=200,
    ...     map={"name": "grid", "rows": 5, "columns": 5},
    ...     cases={"total": 100},
    ...     null={"replicates": 199},
    ...     alternatives={"hot": {"centre": "13", "size": 5, "relative_risk": [1.5, 3]}},
    ...     methods={"circular": {}, "small": {"max_regions": 3}},
    ... )
    >>> results = scanlab.run(study, "example.zarr", progress=False)
    >>> results.power().estimate.sel({"method": "circular"}).values.ravel()
    array([0.145, 0.975])
    """

    def plot(
        self,
        measure: Asked = "power",
        *,
        x: str | None = None,
        where: Where | None = None,
        over: Over | None = None,
        **options: Any,
    ) -> "Figure":
        """Draw a measure as a figure, at the first α unless `where` gives another.

        Args:
            measure: As in `table`, with its options; or "clusters" or "risks", for the true ones.
            x: The key along the axis. "centre" gives maps, and is the default where it is swept.
            where, over: As in `table`. Other keys that vary get a panel for each value.

        >>> results.plot("power").savefig("power.png")
        """
        from scanlab.report.plots import plot
        from scanlab.report.style import house_style

        with house_style():
            return plot(self, measure, x, where or {}, over, options)

    def _repr_html_(self) -> str:
        from scanlab.report.notebook import summary

        return summary(self)

    def report(
        self,
        path: str | Path | None = None,
        *,
        figures: str | Path | None = None,
        figure_format: str = "png",
    ) -> Path:
        """Write one self-contained HTML page, by default beside the store, and return its path.

        `figures` is a folder to save the figures in too, as "png", "svg" or "pdf".

        >>> results.report("example.html").name
        'example.html'
        """
        from scanlab.report.study_report import write_report

        page, folder = (
            None if each is None else Path(os.path.expanduser(each)) for each in (path, figures)
        )
        with silent_on_errors_of_zero(self):  # The page explains them itself.
            return write_report(self, page, figures=folder, format=figure_format)
