"""The hint follows the last error, holds for the entry at hand, and never guesses a package's name."""

import re
import subprocess
import sys
from dataclasses import replace

import pytest

from snoozeboard_core.pipeline.diagnosis.causes import Circumstances, last_exception, likely_cause
from snoozeboard_sandbox.images.packages import advice
from tests.conftest import ROOT
from tests.support.manual import anchors

LISTED = Circumstances(
    packages={"pip:scikit-learn": "1.6.1", "pip:numpy": "2.2.4"},
    from_dockerfile=False,
    may_build=False,
    gpus=0,
)
BUILT = replace(LISTED, from_dockerfile=True, may_build=True)
CU_INIT = (
    "2025-01-01 10:00:00.000000: E external/cuda_driver.cc:152] failed call to cuInit: "
    "CUDA_ERROR_NO_DEVICE: no CUDA-capable device is detected\n"
)
GET_PROTOTYPE = "AttributeError: 'MessageFactory' object has no attribute 'GetPrototype'\n"
HARMLESS = [
    GET_PROTOTYPE,
    CU_INIT,
    "W0000 00:00:1700000000.000000 7 dso_loader.cc:64] libcudart.so.12: cannot open shared object file\n",
    "model.py:3: UserWarning: CUDA is not available, so the CPU is used\n",
    "WARNING: Permission denied: '/.config'. Using a temporary folder\n",
]


def raised(exception):
    return f'Traceback (most recent call last):\n  File "/challenge/a.py", line 1, in <module>\n{exception}\n'


def lacking(module):
    return raised(f"ModuleNotFoundError: No module named '{module}'")


REMEDIES = [
    (lacking("sklearn.linear_model.logistic"), "another version of scikit-learn than the installed 1.6.1"),
    (lacking("scipy.signall"), "If that name is spelled correctly"),
    (lacking("matlab_io"), "If it is yours"),
    (lacking("matlab.tools"), "It found matlab"),
    ("next.sh: line 1: matlab_export: command not found\n", "If it is yours"),
    ("Error in library(signal) : there is no package\nExecution halted\n", "^Error in library"),
    (
        "a.c:1:2: error: bad\n    1 | x\n      | ^\nmake: *** [Makefile:2: a] Error 1\n",
        "^a.c:1:2: error: bad$",
    ),
    (raised("AttributeError: Can't get attribute 'Loss' on <module 'sklearn._loss'>"), "installed 1.6.1"),
    (raised("ValueError: node array from the pickle has an incompatible dtype:"), "installed 1.6.1"),
    (raised("ImportError: \n\nOriginal error was: libgomp.so.1: cannot open shared object"), "Add libgomp1"),
    (raised("KeyError: 1") + "Finished, though CUDA is not available\n", "^KeyError: 1$"),
    (lacking("numpy"), "numpy 2.2.4 is installed"),
    (lacking("torch"), "Add torch to .*#pytorch-without-cuda"),
    (lacking("cv2"), "Add opencv-python-headless to"),
    (lacking("models.net"), "It found models"),
    (lacking("cPickle"), "Only older Pythons.*#old-python-versions"),
    (lacking("matlab"), "MATLAB is not provided"),
    ("next.sh: line 2: matlab: command not found\nmv: cannot stat 'a': No such file\n", "Octave.*#matlab"),
    ("next.sh: line 2: /opt/MATLAB/R2018a/bin/matlab: No such file or directory\n", "#matlab"),
    (raised("FileNotFoundError: [Errno 2] No such file or directory: 'matlab'"), "#matlab"),
    ("./a: error while loading shared libraries: libmwlaunchermain.so: cannot open shared object", "#matlab"),
    ("/usr/bin/env: \u2018python2\u2019: No such file or directory\n", "#old-python-versions"),
    ("next.sh: line 1: python3.6: command not found\n", "#old-python-versions"),
    ("run.sh: 1: octave: not found\n", "Add octave to"),
    ("next.sh: line 1: exec: detect: not found\n", r"call it by its path, such as \./detect"),
    (raised("OSError: libcudnn.so.9: cannot open shared object file: No such file"), "has no GPU"),
    (raised("RuntimeError: Found no NVIDIA driver on your system."), "has no GPU.*#pytorch-without-cuda"),
    ("ERROR: No matching distribution found for mne\n", "pip has no network in a script, and needs mne"),
    ("E: Could not open lock file /var/lib/dpkg/lock (13: Permission denied)", "do not run as root"),
    ("error: 'butter' undefined\nerror: called from\n    detect at line 3\n", "^error: 'butter' undefined$"),
]


@pytest.mark.parametrize(("log", "remedy"), REMEDIES)
def test_each_failure_gets_its_own_remedy(log, remedy):
    assert re.search(remedy, likely_cause(log, LISTED))


@pytest.mark.parametrize("log", [log for log, _ in REMEDIES])
def test_an_entry_that_was_built_from_a_dockerfile_is_never_sent_to_the_lists(log):
    assert not re.search(r"(dependencies|requirements)\.txt", likely_cause(log, BUILT))


@pytest.mark.parametrize(
    "noise", [*HARMLESS, "next.sh: line 1: nvidia-smi: command not found\n", lacking("a")]
)
def test_the_hint_follows_the_last_exception(noise):
    assert likely_cause(noise + raised("ValueError: bad shape"), LISTED) == "ValueError: bad shape"


@pytest.mark.parametrize("noise", HARMLESS)
def test_a_warning_is_no_cause(noise):
    assert likely_cause(noise, LISTED) is None
    assert likely_cause(raised("KeyError: 'x'") + noise, LISTED) == "KeyError: 'x'"


@pytest.mark.parametrize(
    "survived",
    [
        GET_PROTOTYPE,
        "ImportError: No module named 'numba'; using the slow path\n",
        "next.sh: line 1: nvidia-smi: command not found\n",
        "mkdir: cannot create directory '/out': Permission denied\n",
        lacking("numba") + "one more epoch\n" * 200,
    ],
    ids=range(5),
)
@pytest.mark.parametrize("end", ["bad sampling rate\n", "cp: cannot stat 'a': No such file or directory\n"])
def test_an_error_that_the_script_survived_is_no_cause(survived, end):
    assert likely_cause(survived + end, LISTED) is None


@pytest.mark.parametrize(
    "exception",
    [
        "AttributeError: module 'wfdb' has no attribute 'rdrecord'",
        "ImportError: cannot import name 'butterworth' from 'scipy.signal' (/a)",
    ],
)
def test_a_name_that_a_module_lacks_is_only_quoted(exception):
    assert likely_cause(raised(exception), LISTED) == exception


def test_an_exception_without_a_traceback_counts_only_at_the_end_of_a_failure():
    assert likely_cause(raised("KeyError: 1") + "ValueError: 2\n" + CU_INIT) == "ValueError: 2"
    assert last_exception("ValueError: 2\n") is None
    assert last_exception('  File "a.py", line 1, in <module>\n    print_stack()\ndone\n') is None


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("$PY -c 'raise ValueError'", "^ValueError$"),
        ("$PY -c 'raise ValueError(1)'; cat out.txt; cat < out.txt", "^ValueError: 1$"),
        ("$PY -c 'raise ValueError(1)'; no-such-tool", "^there is no program no-such-tool"),
        ("$PY -c 'print \"a\"'", "written for Python 2"),
        ("$PY -c $'try: import absent\\nexcept ImportError: raise KeyError(2)'", "^KeyError: 2$"),
        ("$PY -c $'class A:\\n def __del__(s): import absent\\na = A(); 1 / 0'", "^ZeroDivisionError"),
        ("$PY -c 'import os; os.environ[\"CUDA_VISIBLE_DEVICES\"]'", "^KeyError"),
        ("$PY -c 'import subprocess as s; s.run(\"absent\", shell=True, check=True)'", "no program absent"),
        ("$PY -c 'import subprocess as s; s.run([\"gqrs_\"])'", "^there is no program gqrs_.*dependencies"),
        ("$PY -c 'import subprocess as s; s.run(\"ls -l\")'", "^FileNotFoundError"),
        ('echo \'import subprocess as s; s.run(["ls"], cwd="a")\' > m.py; $PY m.py', "^FileNotFoundError"),
        ("$PY Detect.py", r"Detect\.py was not found"),
        ("touch wfdb.py; $PY -c 'import wfdb.io'", "A file of yours named wfdb.py"),
    ],
)
def test_what_python_and_bash_really_print_is_understood(tmp_path, script, cause):
    (tmp_path / "next.sh").write_text(script)
    variables = {"PY": f"{sys.executable} -S", "PATH": "/usr/bin:/bin"}
    done = subprocess.run(["bash", "next.sh"], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert re.search(cause, likely_cause(done.stderr, LISTED))


def test_the_exception_in_a_build_by_pip_is_found():
    build = "".join(f"      {line}\n" for line in lacking("numba").splitlines())
    log = f"  error: subprocess-exited-with-error\n{build}      [end of output]\nerror: no metadata\n"
    assert "Add numba" in likely_cause(log, LISTED)


@pytest.mark.parametrize("name", ["utils", "helper_code", "reqeusts"])
def test_an_imports_name_is_never_offered_as_a_packages(name):
    hint = likely_cause(lacking(name), LISTED)
    assert hint.count(name) == 1
    assert "its name may differ" in hint


def test_the_lack_of_a_gpu_is_stated_only_where_it_is_known():
    log = raised("RuntimeError: No CUDA GPUs are available")
    assert likely_cause(log, replace(LISTED, gpus=1)) == "RuntimeError: No CUDA GPUs are available"
    assert "unless the challenge gives this stage one" in likely_cause(log)
    assert "GPU's memory" in likely_cause(raised("torch.OutOfMemoryError: CUDA out of memory."), BUILT)


@pytest.mark.parametrize(
    ("known", "way"),
    [
        (Circumstances(), "a Dockerfile if the challenge allows it"),
        (LISTED, "For another Python, ask the organisers"),
        (replace(LISTED, may_build=True), "send a Dockerfile that starts from it"),
        (BUILT, "The Dockerfile's FROM line"),
    ],
)
def test_a_dockerfile_is_offered_as_far_as_the_challenge_is_known_to_allow_it(known, way):
    assert way in likely_cause(lacking("imp"), known)


@pytest.mark.parametrize("log", ["curl: (6) Could not resolve host: example.org", "sh: 1: sudo: not found"])
def test_a_dockerfiles_steps_are_not_told_that_they_lack_a_network_or_root(log):
    assert likely_cause(log, replace(BUILT, building=True)) is None


def test_a_script_that_ended_well_is_blamed_only_for_an_exception():
    assert last_exception("next.sh: line 1: tput: command not found\n") is None
    assert last_exception(raised("ValueError") + "done\n") == "ValueError"


def test_the_sections_that_messages_point_to_exist():
    pointers = [text for name, text in vars(advice).items() if name.startswith("SEE_")]
    assert len(pointers) == 4
    for pointer in pointers:
        page, anchor = re.fullmatch(r"See (\S+)#(\S+)\.", pointer).groups()
        assert anchor in anchors(ROOT / page)


@pytest.mark.parametrize("last", ["next.sh: line 3:    12 Killed    python a.py", "error: 'foo' undefined"])
def test_exception_is_not_blamed_once_another_program_has_failed(last):
    survived = 'Traceback (most recent call last):\n  File "a.py", line 1\n'
    survived += "ModuleNotFoundError: No module named 'cupy'\n"

    assert "cupy" in likely_cause(survived, LISTED)
    assert "cupy" not in (likely_cause(f"{survived}{last}\n", LISTED) or "")
