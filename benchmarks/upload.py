"""The API's memory, and its replies to others, while it takes a large entry."""

import argparse
import os
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx

from benchmarks.figures import detail, judge, require
from benchmarks.service import SLUG, peak_memory, service
from snoozeboard_core.tables import Entry
from snoozeboard_sandbox.digests import file_digest

_PATIENCE_SECONDS = 1


def _add_weights(path: Path, megabytes: int) -> None:
    block = os.urandom(1_000_000)
    with zipfile.ZipFile(path, "a") as archive, archive.open("weights.bin", "w", force_zip64=True) as member:
        for _ in range(megabytes):
            member.write(block)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=2000)
    args = parser.parse_args()

    with service(sandbox="local") as site, httpx.Client(timeout=60, trust_env=False) as other:
        archive = site.entry()
        site.client.submit(SLUG, archive)  # so that what any first upload imports is not counted
        _add_weights(archive, args.megabytes)
        before, start, waits = site.server.memory_info().rss, time.monotonic(), []
        with ThreadPoolExecutor(1) as pool:
            upload = pool.submit(site.client.submit, SLUG, archive)
            while not (waits and upload.done()):
                reply = other.get(f"{site.address}/api/v1/challenges/{SLUG}/leaderboard").raise_for_status()
                waits.append(reply.elapsed.total_seconds())
                time.sleep(0.05)
        seconds, growth = time.monotonic() - start, peak_memory(site.server) - before
        with site.installation.read() as db:
            key = db.get_one(Entry, upload.result().id).archive_key
        with site.installation.store.local(key) as stored:
            require(
                file_digest(stored) == file_digest(archive), "The stored archive differs from the upload."
            )
    judge(
        f"an upload of {args.megabytes:,} MB",
        f"the API grows by {growth / 1e6:.0f} MB, and answers others within {max(waits):.2f} s",
        target=f"under 100 MB, within {_PATIENCE_SECONDS} s",
        met=growth < 100e6 and max(waits) <= _PATIENCE_SECONDS,
    )
    detail(f"taken in {seconds:.1f} s, with {len(waits):,} requests for the leaderboard meanwhile")


if __name__ == "__main__":
    main()
