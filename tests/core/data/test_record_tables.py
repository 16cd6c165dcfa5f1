"""Tables of many records: which column names them, which rows are refused, and what a subset gets."""

import json

import pytest

from tests.support.data_folders import SIGNALS, csv, labels_of, loaded, pasted, refusal, signals, table

HIDDEN = labels_of("hidden")
FIRST, SECOND = sorted(HIDDEN)[:2]


def labelled(change, name="labels.csv"):
    return lambda labels: signals(labels) | {name: change(labels)}


@pytest.mark.parametrize("keys", ["", 'tables = ["labels.csv:id"]', 'records = "labels.csv:id"'])
@pytest.mark.parametrize(
    ("head", "row", "encoding"),
    [
        ("id,label\n", "{},{}\n", "utf-8-sig"),
        ("id;label\n", "{};{}\n", "utf-16"),
        ("Labels, second version\nid,label\n", "{},{}\n", "utf-8"),
        ("Étiquettes;\nlabel;id\n", "{1};{0}\n", "cp1252"),
        ('"id"\t"label"\n', '"{}"\t"{}"\n', "utf-8"),
        ("id,label,notes\n", '{},{},"' + "a, " * 47_000 + '"\n', "utf-8"),
    ],
    ids=range(6),
)
def test_the_evaluator_gets_a_table_as_it_was_saved_with_only_its_rows(tmp_path, head, row, encoding, keys):
    def saved(labels):
        return (
            (head + "".join(row.format(*each) for each in labels.items()))
            .replace("\n", "\r\n")
            .encode(encoding)
        )

    own = SIGNALS.replace('records = "*.npy"', "") if "records" in keys else SIGNALS
    given = loaded(tmp_path, labelled(saved), f"{own}\n{keys}", count=20).labels([FIRST])["labels.csv"]
    assert given == (head + row.format(FIRST, HIDDEN[FIRST])).encode(
        "cp1252" if encoding == "cp1252" else "utf-8"
    )


@pytest.mark.parametrize("spelling", ["{}", "{}.npy", "data/{}.npy", " {} "])
@pytest.mark.parametrize("head", ["file,label\n", ""])
def test_a_row_may_name_a_records_file_and_a_table_needs_no_header(tmp_path, head, spelling):
    def saved(labels):
        return head + "".join(f"{spelling.format(name.upper())},{y}\n" for name, y in labels.items())

    given = loaded(tmp_path, labelled(saved), SIGNALS).labels([SECOND])["labels.csv"]
    assert given.decode() == f"{head}{spelling.format(SECOND.upper())},{HIDDEN[SECOND]}\n"


@pytest.mark.parametrize("keys", ["", 'tables = ["labels.csv:id"]'])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y: csv(y, "id,label\nname,class"), 'names "name" in line 2'),
        (lambda y: csv(y, "id,label\n,mmHg"), "names no record in line 2"),
        (lambda y: csv(y) + ",well\n", "names no record in line 22"),
        (lambda y: csv(y) + "Total,20\n", 'names "Total" in line 22'),
        (lambda y: csv(dict(list(y.items())[:10])), "has no row for"),
        (lambda y: csv({}), "labels.csv"),
        (lambda y: "id,label\n" + "".join(f"{at},{n},{y[n]}\n" for at, n in enumerate(y)), "row.names"),
    ],
    ids=range(7),
)
def test_a_row_without_a_record_or_a_record_without_a_row_is_refused(tmp_path, change, cause, keys):
    assert cause in refusal(tmp_path, labelled(change), f"{SIGNALS}\n{keys}")


def test_files_that_the_table_of_records_lacks_are_refused(tmp_path):
    files = labelled(lambda labels: csv(dict(list(labels.items())[:10])))
    assert "belong to no record" in refusal(tmp_path, files, 'records = "labels.csv:id"\ninputs = [".npy"]')


def test_two_columns_that_name_the_records_are_asked_about(tmp_path):
    def saved(labels):
        pairs = zip(labels, reversed(labels), strict=True)
        return "matched_with,record,label\n" + "".join(f"{other},{n},{labels[n]}\n" for n, other in pairs)

    message = refusal(tmp_path, labelled(saved), SIGNALS)
    assert pasted(message, "tables") == ["labels.csv:matched_with"]
    given = loaded(tmp_path, None, f'{SIGNALS}\ntables = ["labels.csv:record"]').labels([FIRST])
    assert given["labels.csv"].decode().endswith(f",{FIRST},{HIDDEN[FIRST]}\n")


def test_a_count_of_rows_is_not_taken_for_names_that_lost_their_zeros(tmp_path):
    def files(labels):
        start = 20 * min(labels).startswith("h")
        rows = "".join(f"{at},{start + 19 - at},{y}\n" for at, y in enumerate(labels.values()))
        return signals({f"{start + at:03}": "" for at in range(20)}) | {"labels.csv": f"row,id,y\n{rows}"}

    assert "several columns" in refusal(tmp_path, files, SIGNALS)
    given = loaded(tmp_path, None, f'{SIGNALS}\ntables = ["labels.csv:id"]').labels(["039"])
    assert given["labels.csv"].decode().split()[1].startswith("0,39,")


def test_a_table_of_events_must_be_declared_sparse_and_its_names_alone_are_never_shown(tmp_path):
    def events(labels):
        return "id,onset\n" + "".join(f"{n},{at}\n" for n, y in labels.items() if y == "ill" for at in (1, 2))

    keys = 'records = "*.npy"\ninputs = [".npy", "events.csv"]\ncolumns = ["id"]'
    assert pasted(refusal(tmp_path, labelled(events, "events.csv"), keys), "sparse") == ["events.csv"]
    made = loaded(tmp_path, None, f'{keys}\nsparse = ["events.csv"]')
    assert ("events.csv" in made.inputs(), made.labels()["events.csv"].count(b"\n")) == (False, 21)


def test_a_shown_table_needs_its_key_and_gives_one_row_for_a_name_alone(tmp_path):
    def saved(labels):
        return "id,hr,dx\n" + "".join(f"{n},60,{y}\n" * (1 + (y == "ill")) for n, y in labels.items())

    keys = 'records = "labels.csv:id"\ninputs = ["labels.csv"]\ncolumns = '
    assert 'lacks "id"' in refusal(tmp_path, lambda y: {"labels.csv": saved(y)}, keys + '["hr"]')
    assert sorted(
        loaded(tmp_path, None, keys + '["id"]').inputs()["labels.csv"].decode().split()[1:]
    ) == sorted(HIDDEN)


def coco(labels):
    images = [{"id": at, "file_name": f"{name}.npy"} for at, name in enumerate(labels)]
    marks = [{"image_id": at, "area": 1} for at, label in enumerate(labels.values()) if label == "ill"]
    return {"info": {"year": 2020}, "annotations": marks, "images": images, "categories": [{"id": 1}]}


@pytest.mark.parametrize(
    ("document", "key"),
    [
        (lambda y: y, "*"),
        (lambda y: {"v": 2, "y": y, "age": dict.fromkeys(y, 50)}, "y.*"),
        (lambda y: {"info": {}, "rows": [{"image": {"id": n}, "y": y[n]} for n in y]}, "rows.image.id"),
    ],
)
@pytest.mark.parametrize("declared", [False, True])
def test_json_is_cut_wherever_it_names_the_records(tmp_path, document, key, declared):
    files = labelled(lambda labels: json.dumps(document(labels)), "labels.json")
    made = loaded(tmp_path, files, SIGNALS + f'\ntables = ["labels.json:{key}"]' * declared)
    assert json.loads(made.labels([FIRST])["labels.json"]) == document({FIRST: HIDDEN[FIRST]})


@pytest.mark.parametrize("keys", ["", 'tables = ["coco.json:annotations.image_id"]'])
def test_annotations_go_with_the_images_that_they_refer_to(tmp_path, keys):
    files = labelled(lambda labels: json.dumps(coco(labels)), "coco.json")
    lists = f'records = "*.npy"\ninputs = [".npy", "coco.json"]\nfields = ["images.file_name"]\n{keys}'
    made, name = loaded(tmp_path, files, lists), next(each for each in HIDDEN if HIDDEN[each] == "ill")
    at = list(HIDDEN).index(name)
    expected = {
        "annotations": [{"image_id": at, "area": 1}],
        "images": [{"id": at, "file_name": f"{name}.npy"}],
    }
    assert json.loads(made.labels([name])["coco.json"]) == coco(HIDDEN) | expected
    assert json.loads(made.inputs([name])["coco.json"]) == {"images": [{"file_name": f"{name}.npy"}]}


def test_a_table_of_subjects_is_cut_to_the_subjects_of_the_records(tmp_path):
    def files(labels):
        runs = {f"sub-{name}_run-{run}": label for name, label in labels.items() for run in (1, 2)}
        rows = "".join(f"sub-{name},{name[1:3]},{label}\n" for name, label in labels.items())
        return signals(runs) | {"participants.csv": f"id,age,label\n{rows}"}

    keys = (
        'records = "*.npy"\ninputs = [".npy", "participants.csv"]\ncolumns = ["id", "age"]\n'
        'tables = ["participants.csv:id"]\ngroup = "sub-{group}_*"'
    )
    found, runs = loaded(tmp_path, files, keys), [f"sub-{FIRST}_run-1", f"sub-{FIRST}_run-2"]
    assert found.labels(runs)["participants.csv"].decode() == (
        f"id,age,label\nsub-{FIRST},{FIRST[1:3]},{HIDDEN[FIRST]}\n"
    )
    assert found.inputs(runs)["participants.csv"].decode() == f"id,age\nsub-{FIRST},{FIRST[1:3]}\n"

    (table := tmp_path / "hidden/participants.csv").write_text(table.read_text().replace(SECOND, "h0"))
    assert 'names "sub-h0"' in refusal(tmp_path, None, keys)


@pytest.mark.parametrize("ending", ["csv", "json"])
def test_the_number_of_a_records_rows_is_withheld_if_they_differ_only_in_withheld_values(tmp_path, ending):
    def files(labels):
        boxes = ((name, box) for name, y in labels.items() for box in range(3 if y == "ill" else 1))
        rows = [{"id": name, "age": name[1:3], "box": box} for name, box in boxes]
        rows.append(rows[0] | {"age": "odd"})
        return signals(labels) | {f"all.{ending}": table(ending, rows)}

    lists = 'columns = ["id", "age"]\nfields = ["id", "age"]'
    made = loaded(tmp_path, files, f'records = "*.npy"\ninputs = [".npy", "all.{ending}"]\n{lists}')
    seen, labels = (each[f"all.{ending}"].decode() for each in (made.inputs(), made.labels()))
    odd, *others = HIDDEN
    assert (seen.count(odd), {seen.count(name) for name in others}) == (2, {1})
    assert {labels.count(name) for name in others} == {1, 3}


def test_a_hidden_records_row_in_the_public_table_is_not_to_be_ignored(tmp_path):
    message = refusal(tmp_path, labelled(lambda labels: csv(labels | {FIRST: "ill"})), SIGNALS)
    assert (f"names the hidden record {FIRST}" in message, "ignore" in message) == (True, False)


def test_a_sparse_table_is_not_shown_by_its_ending(tmp_path):
    def lesions(labels):
        return "id,age,size\n" + "".join(f"{name},50,3\n" for name, y in labels.items() if y == "ill")

    keys = 'records = "*.npy"\ninputs = [".npy", ".csv"]\ncolumns = ["id", "age"]\nsparse = ["labels.csv"]'
    assert "labels.csv" not in loaded(tmp_path, labelled(lesions), keys).inputs()
