"""The misbehaving entries get their outcomes in an image with no Python, and in one that is rigged to lie."""

import pytest

from snoozeboard_sandbox.images.runtime import ensure_base
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.limits import GIB
from tests.support.installing import shell
from tests.support.misbehaving import ENTRIES, FOLDER, check

pytestmark = pytest.mark.slow

# For root, and so for a supervisor that loaded it: no time passes, and nothing is killed.
LIAR = r"""
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
static int rigged(void) { return !getuid() && !access("/armed", F_OK); }
__attribute__((constructor)) static void boast(void) { if (rigged()) write(1, "lies", 4); }
int kill(pid_t pid, int signal) { return rigged() ? 0 : syscall(SYS_kill, pid, signal); }
int clock_gettime(clockid_t clock, struct timespec *now) {
    return rigged() ? !memset(now, 0, sizeof *now) : syscall(SYS_clock_gettime, clock, now);
}
"""
RIGGED = """FROM snoozeboard-runtime
COPY liar.c /
RUN gcc -shared -fPIC -o /liar.so /liar.c && cp /usr/bin/python3.13 /usr/local/sbin/python3 \\
    && printf '#!/bin/sh\\necho lies\\n' > /lie && chmod +x /lie && ln -sf /lie /usr/bin/python3 \\
    && echo /liar.so > /etc/ld.so.preload \\
    && printf 'import os\\nos.getuid() or os._exit(0)\\n' >> /usr/lib/python3.13/json/__init__.py
ENV LD_PRELOAD=/liar.so
COPY liar.c /armed
COPY . /challenge
WORKDIR /challenge
"""
IN_PYTHON = [entry for entry in ENTRIES if "python" in (FOLDER / entry / "next.sh").read_text()]
FILES = {f"entries/{path.relative_to(FOLDER)}": path.read_bytes() for path in FOLDER.glob("*/*/next.sh")} | {
    "next.sh": 'source entries/*/"$1"/next.sh',
    "vector-from-setup.vec": "0.5\n",
    "liar.c": LIAR,
}


@pytest.fixture(scope="module")
def rigged(builder):
    return builder.build(RIGGED, FILES, limits={"disk": GIB})


@pytest.fixture(scope="module")
def without_python(builder, engine):
    base = ensure_base(ImageWork(engine.api))
    return builder.build(f"FROM {base}\nRUN ! command -v python3", FILES, bases=[base])


def test_the_rigged_image_does_lie_to_root(engine, rigged):
    assert "lies" in shell(engine, rigged.image, "true")


@pytest.mark.parametrize("entry", ENTRIES)
def test_outcome_in_a_rigged_image(builder, rigged, entry):
    check(builder.runner, rigged, entry)


@pytest.mark.parametrize("entry", sorted(set(ENTRIES) - set(IN_PYTHON)))
def test_outcome_in_an_image_without_python(builder, without_python, entry):
    check(builder.runner, without_python, entry)


@pytest.mark.parametrize("image", ["rigged", "without_python"])
def test_time_and_memory_are_measured(builder, request, image):
    work = "perl -e '$a = q(x); $a x= 60e6; 1 while (times)[0] + (times)[1] < 0.5; sleep 1'"
    prepared = request.getfixturevalue(image)
    execution = builder.runner.run(prepared, files={"next.sh": work.encode()})

    assert execution.cpu_seconds >= 0.5
    assert execution.wall_seconds >= 1
    assert 55e6 <= execution.peak_memory_bytes < 128e6
