"""How a benchmark reports: a line for each target, and indented lines of detail."""

MET, MISSED = "met     ", "MISSED  "


def judge(work: str, found: str, *, target: str, met: bool) -> None:
    print(f"{MET if met else MISSED}{work}: {found} (target: {target})", flush=True)


def detail(text: str) -> None:
    print(" " * len(MET) + text, flush=True)


def require(condition: object, problem: str) -> None:
    """A speed means nothing if the work was done wrongly."""
    if not condition:
        raise SystemExit(problem)
