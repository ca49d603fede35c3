"""Turns a floor into the tables that a walk reads."""

from functools import cached_property
from typing import Any

import numpy as np

from scanlab.arrays import Floats, Ints
from scanlab.kernels.likelihood import MARGIN, Adjustment, Likelihood
from scanlab.kernels.walk import quiet
from scanlab.kernels.walk.blocks import in_blocks
from scanlab.kernels.walk.screening import Tolls
from scanlab.kernels.walk.thresholds import fill_quiet_ranges
from scanlab.methods.protocol.setting import Setting
from scanlab.methods.search.adjustments import llr_needed
from scanlab.methods.search.screen import Screen, worth_screening

_CLASSES = 1 << 14


class Thresholds:
    """Where zones are many and only their shares tell them apart, like ones share a threshold.

    A class takes its high threshold from its least share, and its low one from its greatest.
    """

    def __init__(self, setting: Setting, adjustment: Adjustment) -> None:
        self._setting, self._adjustment = setting, adjustment
        self.screen = Screen(setting) if worth_screening(setting) else None
        tree, steps = setting.zones.tree, setting.zones.region.size
        self.blocks = None if tree.branches else in_blocks(tree, len(setting.map))
        self._in_classes = adjustment.location.size == 0 and steps > 4 * _CLASSES

    def at(
        self, floor: float, fewest: int, most: int, lane: Any
    ) -> tuple[quiet.Quiet, list[Tolls]]:
        """For totals from `fewest` to `most`, in lanes of this type."""
        zones, units = self._setting.zones, self._setting.units
        share = self._setting.likelihood.share
        ranges, least_llr = self._ranges(floor - MARGIN, fewest, most)
        total = (fewest + most) / 2
        usual = np.rint(total * (units / units.sum())).astype(np.int32)
        # Only blocks, which are of chains, gain from lanes that stay near zero.
        if zones.tree.branches:
            deducted, sums = np.zeros_like(usual), np.zeros(share.size, np.int64)
        else:
            deducted, sums = usual, zones.sums(usual)
        steps = self.blocks.step if self.blocks else np.arange(share.size, dtype=np.uint32)
        fitted = quiet.in_lanes(lane, share.size, steps.size, usual, deducted, total, most)
        quiet.fill(steps, self._class, ranges, most, share, sums, fitted)
        if self.screen is None:
            return fitted, []
        llr = min(max(least_llr, 0), most)  # finite, whatever the floor
        return fitted, self.screen.tolls(self._class, ranges, llr, most)

    @cached_property
    def _class(self) -> Ints:
        """[step] evenly spaced in √share, as a count's spread is."""
        zones, share = self._setting.zones, self._setting.likelihood.share
        if not self._in_classes:
            return np.arange(share.size, dtype=np.uint32)
        # Class 0 is of the steps that are always quiet.
        can_depart = zones.is_zone & (share > 0) & (share < 1)
        return np.asarray(np.ceil(np.sqrt(share) * _CLASSES) * can_depart, np.uint32)

    @cached_property
    def _extremes(self) -> list[Likelihood]:
        """The likelihood of each class's least share, and of its greatest."""
        model, classes = self._setting.likelihood, self._class.max() + 1
        least, greatest = np.ones(classes), np.zeros(classes)
        np.minimum.at(least, self._class, model.share)
        np.maximum.at(greatest, self._class, model.share)
        least[0] = greatest[0] = 0
        return [
            _with_shares(model._replace(low=False), least),
            _with_shares(model._replace(high=False), greatest),
        ]

    def _ranges(self, floor: float, fewest: int, most: int) -> tuple[Ints, float]:
        """[class, 2] the quiet counts' start and width, and the least LLR at the floor."""
        if not self._in_classes:
            floors = llr_needed(self._adjustment, self._class.size, floor)
            ranges = np.empty((floors.size, 2), np.int64)
            model, is_zone = self._setting.likelihood, self._setting.zones.is_zone
            fill_quiet_ranges(model, is_zone, floors, fewest, most, ranges)
            return ranges, floors.min(initial=np.inf)
        classes = self._extremes[0].share.size
        high, low = np.empty((2, classes, 2), np.int64)
        for model, ranges in zip(self._extremes, (high, low), strict=True):
            fill_quiet_ranges(
                model, np.ones(classes, bool), np.full(classes, floor), fewest, most, ranges
            )
        start, stop = low[:, 0], high.sum(axis=1)
        return np.column_stack([start, np.maximum(stop - start, 0)]), floor


def _with_shares(model: Likelihood, share: Floats) -> Likelihood:
    with np.errstate(divide="ignore"):  # where a class is empty, and so never evaluated
        log_rest = np.log1p(-share)
        return model._replace(share=share, log_odds=np.log(share) - log_rest, log_rest=log_rest)
