"""SHA-256 digests, written as receipts and Docker write them."""

import hashlib
import json
from pathlib import Path


def digest_of(data: bytes) -> str:
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


def file_digest(path: Path) -> str:
    with open(path, "rb") as file:
        return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"


def json_digest(value: object) -> str:
    return digest_of(json.dumps(value, sort_keys=True, separators=(",", ":")).encode())
