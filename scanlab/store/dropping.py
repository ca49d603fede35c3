"""Sets methods and alternatives aside, and deletes what has been set aside.

Either may be killed at any moment and run again. Outcomes are first set aside for good, then
deleted, and only then struck from the ledger.
"""

import copy
import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from scanlab.arrays import Bools
from scanlab.errors import InputError, listing
from scanlab.store import chunks, failures, fixed, groups
from scanlab.store import manifest as manifests
from scanlab.store.ledger import Ledger
from scanlab.store.manifest import Manifest
from scanlab.store.nodes import Nodes
from scanlab.store.revisions import Revisions, full_name, serving_only

log = logging.getLogger(__name__)


def drop(nodes: Nodes, given: Collection[str], *, purge: bool) -> None:
    """Set these names aside. `purge` deletes their outcomes or, with no name, all that is aside."""
    if not (given or purge):
        raise InputError("name a method or an alternative to drop, or give --purge.")
    manifest, ledger = manifests.require_whole(nodes)
    # A purge that is given again may name what it has already deleted.
    known = ledger.names | (manifest.revisions.current.keys() if purge else set())
    names = {full_name(each, known, nodes.location) for each in given}
    if "null" in names:
        raise InputError("the null cannot be dropped. `scanlab run --replace null` renews it.")
    revisions = manifest.revisions.dropping(names)
    if purge:
        # What is half deleted must never come back.
        revisions = revisions.raised(names or revisions.dropped)
    manifest, ledger = _without(manifest, names, revisions), _unwanted(ledger, names)
    manifests.write(nodes, manifest, ledger)
    if purge:
        ledger = _purge(nodes, manifest, ledger, names)
    else:
        log.info(
            "Set aside %s. Running a study that has it brings it back.", listing(sorted(names))
        )
    groups.declare(nodes, ledger, revisions)


def _without(manifest: Manifest, names: set[str], revisions: Revisions) -> Manifest:
    study = copy.deepcopy(manifest.study)
    for table, _, name in (each.partition(".") for each in names):
        study[table].pop(name, None)
    return manifest.model_copy(update={"study": study, "revisions": revisions})


def _unwanted(ledger: Ledger, names: set[str]) -> Ledger:
    """Return the ledger as if the last study had not had these names."""
    entries, own = ledger.entries.copy(), ledger.of_any(lambda each: each.full_name in names)
    entries["wanted"][own] = 0
    entries["wanted"][serving_only(ledger, entries["wanted"] == 0)] = 0
    return replace(ledger, entries=entries)


def _purge(nodes: Nodes, manifest: Manifest, ledger: Ledger, names: set[str]) -> Ledger:
    """Delete the earlier revisions of these names, or of all. Return the ledger that is left."""
    revisions = manifest.revisions
    doomed = ledger.of_any(
        lambda each: not revisions.is_current(each) and (each.full_name in names or not names)
    )
    doomed |= serving_only(ledger, doomed) & (ledger.entries["wanted"] == 0)
    left = ledger.only(~doomed)
    _delete_outcomes(nodes, ledger, doomed)
    methods = ledger.methods.keys() - left.methods.keys()
    inputs = manifest.datasets.keys() - {key for each in left.scenarios for key in each.inputs}
    nodes.each(lambda key: fixed.delete_prepared(nodes, key), methods)
    nodes.each(lambda key: fixed.delete_input(nodes, key), inputs)
    kept = {
        "prepared": {key: each for key, each in manifest.prepared.items() if key not in methods},
        "datasets": {key: each for key, each in manifest.datasets.items() if key not in inputs},
    }
    manifests.write(nodes, manifest.model_copy(update=kept), left)
    if doomed.any():
        log.info("Deleted the outcomes of %s.", listing(sorted(names)) or "all that was set aside")
    else:
        log.info("There was nothing left to delete.")
    return left


def _delete_outcomes(nodes: Nodes, ledger: Ledger, doomed: Bools) -> None:
    whole, batches_left = [], set()
    for series, entries in zip(ledger.series, ledger.by_series, strict=True):
        if doomed[entries].all():
            whole.append(series)
            continue
        batches_left.add(series.batch)
        if doomed[entries].any():
            rows = np.zeros(series.scenarios, bool)
            rows[ledger.entries["row"][entries]] = doomed[entries]
            chunks.erase(nodes, series, rows)
    failures.delete(nodes, whole)
    paths = {s.group if s.batch in batches_left else f"outcomes/{s.batch}" for s in whole}
    nodes.each(nodes.delete, paths)
