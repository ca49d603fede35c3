"""A global test: −log of the least p-value of Tango's T over several `scales`.

With the Gaussian closeness A, V = diag p − ppᵀ and H = AV, the total times T has the mean tr H and
the variance 2 tr H². Standardised as z, ν + √(2ν) z is nearly χ² with ν = (tr H²)³ / (tr H³)²
degrees of freedom. The maximized excess events test of Tango (2000), Statistics in Medicine
19:191–204.
"""

import math
from functools import cached_property
from typing import Annotated

import numpy as np

from scanlab.arrays import Array, Floats
from scanlab.blas import one_blas_thread
from scanlab.errors import InputError
from scanlab.maps.map import Map
from scanlab.methods.protocol.keys import MethodKeys
from scanlab.methods.statistics.quadratic import Quadratic, quadratic_forms
from scanlab.methods.statistics.tails import minus_log_upper
from scanlab.methods.statistics.tango import Scale, gaussian
from scanlab.schema import OneValue, Several

_HALVINGS = 8  # of the map's greatest distance, which give the usual scales
_LEAST_MEAN = 1e-9  # below which T is mostly rounding


class MeetKeys(MethodKeys):
    scales: Annotated[Several[Scale] | None, OneValue] = None
    """The scales over which meet maximises. By default eight, from the size of the map."""


class Meet(Quadratic):
    Keys = MeetKeys

    @classmethod
    def matrices(cls, options: MeetKeys) -> int:
        return len(options.scales) if options.scales else _HALVINGS

    @classmethod
    def dimension_of(cls, name: str) -> str:
        return "scale"

    @classmethod
    def prepare(cls, map: Map, options: MeetKeys) -> dict[str, Array]:
        super().prepare(map, options)
        width = max(map.distances_from(region).max() for region in range(len(map))) or 1
        scales = np.array(options.scales or width / 2 ** np.arange(1.0, _HALVINGS + 1), float)
        mean, second, third = np.transpose([_traces(map, scale) for scale in scales]).copy()
        return {"scale": scales, "mean": mean, "variance": 2 * second, "nu": second**3 / third**2}

    @cached_property
    def _closenesses(self) -> list[Floats]:
        return [gaussian(self.setting.map, scale) for scale in self.setting.prepared["scale"]]

    def statistics(self, counts: Floats) -> Floats:
        residuals, null = self.residuals(counts), self.setting.prepared
        t = np.transpose([quadratic_forms(residuals, each) for each in self._closenesses])
        z = (counts.sum(axis=1, keepdims=True) * t - null["mean"]) / np.sqrt(null["variance"])
        chi_square = np.maximum(null["nu"] + np.sqrt(2 * null["nu"]) * z, 0)
        return np.asarray(minus_log_upper(null["nu"] / 2, chi_square / 2).max(axis=1))


@one_blas_thread()
def _traces(map: Map, scale: float) -> tuple[float, float, float]:
    """Of H, H² and H³."""
    shares, h = map.baseline / math.fsum(map.baseline), gaussian(map, scale)
    h -= (h @ shares)[:, None]
    h *= shares
    if not np.trace(h) > _LEAST_MEAN:
        raise InputError(f"at the scale {scale:g}, all people are as one point. Lower scales.")
    return np.trace(h), np.einsum("ij,ji->", h, h), np.einsum("ij,ji->", h @ h, h)
