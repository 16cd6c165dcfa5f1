"""Keeping what a record gave, and getting it back."""

import numpy as np
from numpy.typing import NDArray

from snoozeboard_core.storage import keys
from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import Record, Result
from snoozeboard_core.tasks.sample_probability.execution import Output
from snoozeboard_core.text import storable
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_scoring.labels import Labels
from snoozeboard_scoring.metrics import auprc, auroc, tally
from snoozeboard_scoring.metrics.tally import Binning, Tally
from snoozeboard_scoring.vectors import outputs


def _set_tally(result: Result, counted: Tally, basis: str) -> None:
    result.tally, result.counted_with = counted.to_bytes(), basis
    result.auprc, result.auroc = auprc(counted), auroc(counted)


def keep(
    store: Store, output: Output, *, record: Record, binning: Binning, folder: str, sandbox: str | None
) -> Result:
    """Store the output and log under `folder`, and return the row that points at them."""
    result = Result(
        record=record.name,
        outcome=output.outcome,
        detail=output.detail and storable(output.detail),
        output_digest=output.digest,
        sandbox=sandbox,
    )
    _set_tally(result, output.tally, Result.basis(binning, record.labels_digest))
    if output.values is not None:
        result.output_key = keys.output(folder, record.name)
        store.write(result.output_key, outputs.encode(output.values))
    if used := output.execution:
        result.measure(used)
        if used.log:
            result.log_key = keys.log(folder, record.name)
            store.write(result.log_key, used.log.encode(errors="replace"))
    return result


def zeros(record: Record) -> NDArray[np.float32]:
    return np.zeros(record.samples, np.float32)


def values(store: Store, result: Result, record: Record) -> NDArray[np.float32] | None:
    """The output as it was scored: zeros for a failed record, None if retention has removed it."""
    if result.output_digest is None:
        return zeros(record)
    if result.output_key is None:
        return None
    found = outputs.decode(store.read(result.output_key))
    if outputs.digest(found) != result.output_digest:
        raise PlatformFault(f"The stored output {result.output_key} is damaged. Restore it from a backup.")
    return found


def recount(store: Store, result: Result, record: Record, binning: Binning) -> bool:
    """Bring the result's tally up to date with the labels and binning. Returns whether it was out of date."""
    if result.counted_with == Result.basis(binning, record.labels_digest):
        return False
    found = values(store, result, record)
    if found is None:
        raise PlatformFault(f"The labels of {record.name} have changed, but its output is no longer stored.")
    _set_tally(
        result,
        tally.count(Labels.from_bytes(record.labels), found, binning),
        Result.basis(binning, record.labels_digest),
    )
    return True
