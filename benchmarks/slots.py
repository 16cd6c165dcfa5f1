"""Two worker slots beside one, on an entry that spends a fixed CPU time on each record, in Docker."""

import argparse

from benchmarks.figures import detail, judge
from benchmarks.service import seconds_a_record, service


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=2, help="of CPU time for each record")
    args = parser.parse_args()

    spin = f"python3 -c 'import time\nwhile time.process_time() < {args.seconds}: sum(range(100_000))'"
    seconds = []
    with service(records=args.records) as site:
        for slots in (1, 2):
            with site.worker(slots=slots) as worker:
                seconds.append(seconds_a_record(site.run(site.entry(spin), worker)))
    one, two = seconds
    judge("two slots", f"{one / two:.2f} times as fast as one", target="1.7 times", met=one >= 1.7 * two)
    detail(f"{two:.2f} s a record against {one:.2f} s, with {args.seconds:g} s of CPU in the entry")


if __name__ == "__main__":
    main()
