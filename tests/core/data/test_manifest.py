"""Manifests that earlier versions stored."""

import json

import zstandard

from snoozeboard_core.data.manifest import Manifest, Shape


def test_a_manifest_that_is_one_document_still_opens(tmp_path):
    files = [
        ["a.txt", "a", 1, 2, 3, 4, "sha256:1", "sha256:2", 0, False],
        ["labels.csv", None, 1, 2, 3, 4, "sha256:3", None, None, True],
    ]
    document = {
        "format": 1,
        "trees": {"hidden": ["/data", ["a", "b"], files, True, ["labels.csv", "id"]]},
        "shapes": [["text", ["Age"], ["Dx"]]],
        "dry_run": ["c"],
    }
    (path := tmp_path / "stored").write_bytes(zstandard.compress(json.dumps(document).encode()))
    for found in (Manifest.from_bytes(path.read_bytes()), Manifest.from_file(path, scratch=tmp_path)):
        tree = found.labelled(hidden=True)
        assert (found.format, found.dry_run, tree.secret, tree.by_record["b"]) == (1, ["c"], True, [])
        assert [(file.path, file.shape) for file in tree.files] == [
            ("labels.csv", Shape()),
            ("a.txt", Shape("text", ("Age",), ("Dx",))),
        ]
