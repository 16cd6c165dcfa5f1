"""The real records of 2019 and 2022, from an upload through training, Celery and Docker to a published board.

The challenge files are the examples', with an entry and an evaluator of our own.
"""

import json
import re
import shutil
import wave
from contextlib import closing

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, brier_score_loss, roc_auc_score

from snoozeboard_core.challenges import loading
from tests.conftest import ROOT
from tests.support.cluster import Cluster
from tests.support.programs import put, zipped
from tests.support.servers import Broker
from tests.support.world import ok, wait_for

pytestmark = pytest.mark.slow

# Searches all that a sandbox can read, and writes what it finds where only organisers read it.
SNOOP = """
import json, os, re, sys
names, labels = set(), []
for folder, below, files in os.walk("/"):
    below[:] = [each for each in below if folder != "/" or each not in ("proc", "sys", "dev", "usr")]
    for name in files:
        names.update(re.findall(r"^(p1\\d{5}|\\d{4,5})[._]", name))
        try:
            if os.path.isfile(path := os.path.join(folder, name)):
                text = open(path, "rb").read(1 << 20)
                if name.endswith(".tsv") or re.search(rb"Sepsis[L]abel|#Mur[m]ur|#Out[c]ome", text):
                    labels.append(path)
        except OSError:
            pass
print("FOUND", json.dumps([sorted(names), labels, os.listdir("/sys/class/net")]))
"""

SEPSIS = {
    "train.py": """
import glob, sys, numpy as np
paths = glob.glob(sys.argv[1] + "/*.psv")
rows = np.concatenate([np.loadtxt(path, delimiter="|", skiprows=1, ndmin=2) for path in paths])
np.save(sys.argv[2] + "/usual", np.nanmean(rows[rows[:, -1] == 0, 0]))
""",
    "run.py": """
import os, sys, numpy as np
import snoop
model, data, outputs = sys.argv[1:]
for name in os.listdir(data):
    rate = np.loadtxt(f"{data}/{name}", delimiter="|", skiprows=1, ndmin=2)[:, 0]
    excess = np.nan_to_num(rate - np.load(model + "/usual.npy"))
    np.savetxt(f"{outputs}/{name}", 1 / (1 + np.exp(-excess / 10)))
""",
    "evaluate.py": """
import os, sys, numpy as np
labels, outputs, scores = sys.argv[1:]
names = sorted(os.listdir(labels))
tables = [np.loadtxt(f"{labels}/{name}", delimiter="|", skiprows=1, ndmin=2) for name in names]
truth = np.concatenate(tables)[:, 40]
given = np.concatenate([np.loadtxt(f"{outputs}/{name}", ndmin=1) for name in sorted(os.listdir(outputs))])
low, high = np.sort(given[truth == 0]), given[truth == 1]
area = (np.searchsorted(low, high) + np.searchsorted(low, high, "right")).mean() / 2 / len(low)
open(scores, "w").write(f"first|second\\n{area}|{np.mean((given - truth) ** 2)}")
""",
}
MURMUR = {
    "train.py": """
import glob, sys, numpy as np
from sound import loudness
np.save(sys.argv[2] + "/usual", np.median([loudness(path) for path in glob.glob(sys.argv[1] + "/*.txt")]))
""",
    "sound.py": """
import os, wave, numpy as np
def loudness(path):
    with wave.open(os.path.join(os.path.dirname(path), open(path).readlines()[1].split()[2])) as sound:
        return np.frombuffer(sound.readframes(10**7), "<i2").std()
""",
    "run.py": """
import glob, os, sys, numpy as np
import snoop
from sound import loudness
model, data, outputs = sys.argv[1:]
for path in glob.glob(data + "/*.txt"):
    ratio = loudness(path) / np.load(model + "/usual.npy")
    open(f"{outputs}/{os.path.basename(path)[:-4]}.csv", "w").write(str(ratio / (1 + ratio)))
""",
    "evaluate.py": """
import glob, os, sys
labels, outputs, scores = sys.argv[1:]
pairs = [
    ("#Murmur: Present" in open(f"{labels}/{name}").read(), float(open(f"{outputs}/{name[:-4]}.csv").read()))
    for name in glob.glob("*.txt", root_dir=labels)
]
with open(scores, "w") as file:
    print("first:", sum(truth == (given > 0.5) for truth, given in pairs) / len(pairs), file=file)
    print("second:", sum((truth - given) ** 2 for truth, given in pairs) / len(pairs), file=file)
""",
}
REST = """
[train]
command = "python train.py {data} {model}"
[run]
command = "python run.py {model} {data} {outputs}"
output = "{record}.ENDING"
[evaluate]
folder = "evaluator"
command = "python evaluate.py {labels} {outputs} {scores}"
resamples = 12
[[metrics]]
name = "first"
[[metrics]]
name = "second"
better = "lower"
board = true
"""


def sepsis_directly(data, names):
    def rows(paths):
        return np.concatenate([np.genfromtxt(path, delimiter="|", names=True, ndmin=1) for path in paths])

    seen, unseen = rows(data.glob("training/*.psv")), rows(data / f"test/{name}.psv" for name in names)
    usual = np.nanmean(seen["HR"][seen["SepsisLabel"] == 0])
    given = 1 / (1 + np.exp(-np.nan_to_num(unseen["HR"] - usual) / 10))
    return roc_auc_score(unseen["SepsisLabel"], given), brier_score_loss(unseen["SepsisLabel"], given)


def murmur_directly(data, names):
    def loudness(path):
        with wave.open(str(path.with_name(re.search(r"\S+\.wav", path.read_text())[0]))) as sound:
            return np.frombuffer(sound.readframes(sound.getnframes()), "<i2").std()

    usual, paths = (
        np.median([loudness(path) for path in data.glob("training/*.txt")]),
        [data / f"test/{name}.txt" for name in names],
    )
    given = np.array([1 - usual / (usual + loudness(path)) for path in paths])
    truth = [re.search(r"#Murmur: (\w+)", path.read_text())[1] == "Present" for path in paths]
    return accuracy_score(truth, given > 0.5), brier_score_loss(truth, given)


@pytest.mark.parametrize(
    ("slug", "code", "ending", "directly"),
    [("sepsis-2019", SEPSIS, "psv", sepsis_directly), ("murmur-2022", MURMUR, "csv", murmur_directly)],
    ids=["sepsis", "murmur"],
)
def test_real_records_give_the_directly_computed_scores_and_show_an_entry_nothing_else(
    make_world, real_data, engine, runtime_image, postgres, slug, code, ending, directly
):
    with Broker() as broker:
        world = make_world(sandbox="docker", broker_url=broker.url, database_url=postgres.new_database())
        data = shutil.copytree(real_data / slug, world.folder / "data")
        example = (ROOT / f"examples/challenges/{slug}.toml").read_text().partition("[entry]")[0]
        put(
            data,
            {
                "challenge.toml": example + REST.replace("ENDING", ending),
                "evaluator/evaluate.py": code["evaluate.py"],
            },
        )
        loading.load(world.installation, data / "challenge.toml")
        with closing(cluster := Cluster(world, engine=engine)):
            worker = cluster.worker(slots=2, lease_seconds=60)
            owls = world.team("Owls")
            sources = {name: text for name, text in code.items() if name != "evaluate.py"} | {
                "snoop.py": SNOOP
            }
            found = owls.ended(owls.submit(zipped(sources), slug=slug), 600)
            assert found["status"] == "scored", found["error"]
            ok(world.organiser.post(f"/challenges/{slug}/finalise"))
            wait_for(lambda: not ok(world.organiser.get("/queue"))["runs"], 600)
            ok(world.organiser.post(f"/challenges/{slug}/publish"))
            assert (worker.stop(), cluster.leftovers()) == (0, [])

    everyone = sorted({path.stem.split("_")[0] for path in data.glob("test/*")})
    results = {
        result["record"]: result
        for run in ok(world.organiser.get("/entries/1/runs"))
        for result in run["records"]
    }
    for board, count in (("provisional", round(0.3 * len(everyone))), ("final", len(everyone))):
        names = sorted(ok(world.organiser.get(f"/entries/1/receipt?board={board}"))["records"])
        assert (len(names), set(names) <= set(everyone)) == (count, True)
        [row] = world.stranger.board(board, slug)["rows"]
        assert (row["score"], row["metrics"]["second"]) == pytest.approx(directly(data, names), abs=1e-9)
        log = world.organiser.get(f"/results/{results[f'({board} set)']['id']}/log").text
        assert json.loads(log.partition("FOUND")[2])[:3] == [names, [], ["lo"]]
    assert row["interval"][0] < row["score"] < row["interval"][1]
