"""Labels, outputs, tallies and metrics. No database, no Docker."""

from snoozeboard_sandbox import old_names

_MOVED = {
    "annotations": "labels.annotations",
    "answer_formats": "answers.formats",
    "answer_uploads": "answers.uploads",
    "audit": "audit audit.audit",
    "bootstrap": "metrics.bootstrap",
    "compare": "vectors.compare",
    "decimals": "vectors.decimals",
    "duplicates": "audit.duplicates",
    "label_files": "labels.files",
    "outputs": "vectors.outputs",
    "records": "labels.records",
    "splits": "audit.splits",
    "stratify": "audit.stratify",
    "tally": "metrics.tally",
    "traces": "audit.traces",
    "vector_files": "metrics.vector_files",
}
old_names.keep(__name__, _MOVED)
