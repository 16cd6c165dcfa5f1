import pytest

from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.metrics import patterns
from snoozeboard_scoring.metrics.score_files import read_metrics


@pytest.mark.parametrize(
    "text",
    [
        '{"Challenge score": 0.25, "cost": 1e3}',
        "Challenge score : 0.25\r\nAge-weighted cost: 7\r\nCost: 1000\r\n",
        "challenge_score=.25\ncost=1000",
        "AUROC|Challenge score|cost\n0.9|0.25|1000.0",
        '"Challenge score","cost"\n"0.25","1000"\n,\n',
        'sep=;\n"";"Challenge score";"cost"\n"1";0,25;1000\n',
        'Results,,\n\n"F, macro",Challenge score,cost\n0.1, 0.25, 1000\n',
        "Challenge score,0.25\ncost,1000\n",
        "metric\tvalue\nChallenge score\t0.25\ncost\t1000\n",
        "Challenge score 0.25\ncost   1000\n",
        "model,Challenge score,cost\nmine,0.25,1000\n",
        "Model Challenge_score cost\nmine 0.25 1000\n",
        "   Challenge score  cost\n0             0.25  1000\n",
        "   Challenge score  cost     model\n0             0.25  1000  my model\n",
        "      Challenge score  cost\nmine             0.25  1000\n",
        "   Challenge score  cost\n0  0.25             1000 \n",
        "   Challenge score  cost\n0  0.25            1000\n",
        "Challenge score,cost,PPV\n0.25,1000,\n",
        "metric,value\nPPV,\nChallenge score,0.25\ncost,1000\n",
        "Challenge score: 0.25\ncost = 1000\nRecords scored 100\n",
        "Challenge score;0,250\ncost;1000,000\n",
        "metric,value,sd\nChallenge score,0.25,0.01\ncost,1000,\n",
        "Results\nMetric;n;Score\nchallenge_score;7;0,25\ncost;7;1000\n",
        ",metric,low,mean,high\n0,Challenge score,0.1,0.25,0.3\n1,cost,900,1000,1100\n",
        "metric value sd\nChallenge_score 0.25 0.01\ncost 1000 5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_metric_is_found_by_its_name(text, encoding):
    wanted = {"Challenge score": 0.25, "cost": 1000}
    assert read_metrics(text.encode(encoding), dict.fromkeys(wanted)) == wanted


@pytest.mark.parametrize("text", ["f,g\n,1", "g;f\n1,0;", "f,\ng,1", "f,\ng,1\nh,2", "F;\nG;1"])
def test_a_blank_cell_is_undefined_as_pandas_means_it(text):
    assert read_metrics(text.encode(), {"f": None, "g": None}) == {"f": None, "g": 1}


@pytest.mark.parametrize("text", ["f,g\n,\n", 'f\n""\n'])
def test_a_row_of_blank_cells_is_undefined(text):
    assert read_metrics(text.encode(), {"f": None}) == {"f": None}


@pytest.mark.parametrize(
    "text", ["f,0.8\n,\n", "f;0,8\n;\n", "     f  F1 score model\n0  0.8       0.5  mine\n"]
)
def test_padding_and_a_row_number_are_no_values(text):
    assert read_metrics(text.encode(), {"f": None}) == {"f": 0.8}


def test_a_pattern_tells_repeated_names_apart():
    text = b"#One\nAUROC,Cost\n0.1,5\n\n#Two\nAUROC,Cost\n0.2,6\n"
    assert read_metrics(text, {"cost": r"#Two\n.*\n[^,]*,(\S*)"}) == {"cost": 6}


@pytest.mark.parametrize("value", ["nan", "-nan", "NaN", "inf", "-Infinity", "1e308", "None"])
def test_a_value_that_is_not_finite_is_undefined(value):
    assert read_metrics(f"f: {value}".encode(), {"f": None}) == {"f": None}


@pytest.mark.parametrize(
    ("text", "pattern", "cause"),
    [
        ("g: 1", None, 'has no "f". It has "g"'),
        ("", None, "no names that can be read"),
        ("f: 1\nf: 2", None, "several values"),
        ("f: 0,5", None, "not a number"),
        ("f;g\n1,234;2.5", None, "thousands separator"),
        ("f;g\n1,234;7", None, "thousands separator"),
        ("f;-12,345\ng;1,000", None, "thousands separator"),
        ("f;g\n1.234;0,5", None, "thousands separator"),
        ('f,g\n"1,234",7', None, "thousands separator"),
        ("metric,train,test\nf,1,2\ng,3,4", None, "which cell"),
        ("metric,value,mean\nf,1,2", None, "which cell"),
        ("metric,value,sd\nf,0,5,0,1", None, "which cell"),
        ("f,1,2\ng,3,4", None, "which cell"),
        ("split,metric,value\na,f,1\nb,f,2", None, "several values"),
        ("metric,value,sd\nf,failed,2", None, "not a number"),
        ("f\0:\0 \x001\0", None, "not text"),
        ("f,g\n1,234.5,2", None, "which cell"),
        ("f,g\n1,2\n3,4", None, "which cell"),
        ("#One\nf,g\n1,2\n#Two\nf,g\n3,4", None, "which cell"),
        ("model,f\nmine,1\nyours,2", None, "which cell"),
        ("f,1\nf,2", None, "several values"),
        ("f: 1_0", None, "not a number"),
        ('{"f": true}', None, "not a number"),
        ('{"f": 1', None, "not valid JSON"),
        ("f: 1", "g: (.*)", "matches nothing"),
    ],
)
def test_a_score_is_never_guessed(text, pattern, cause):
    with pytest.raises(InvalidData, match=cause):
        read_metrics(text.encode(), {"f": pattern})


@pytest.mark.parametrize("text", ["f;g\n1,234;0,5", "f;1,234\ng;1000,125", "f;g\n1.234;7"])
def test_a_mark_before_three_digits_is_decimal_where_that_is_certain(text):
    assert read_metrics(text.encode(), {"f": None}) == {"f": 1.234}


@pytest.mark.parametrize("layout", ["{},1\n2,3", "f,g\n1,{}\n2,3", "f: {}", "f;{}", "  g  {}\n0  1  2"])
@pytest.mark.parametrize("unit", ["1", " ", ",", ":", "\u0315\u0300"])
def test_a_long_run_of_one_character_does_not_hold_up_the_reader(layout, unit):
    with pytest.raises(InvalidData, match="The score file"):
        read_metrics(layout.format(f"1{unit * 300_000}x").encode(), {"f": None})


@pytest.mark.parametrize("text", ["f: 0.5\ng: {}", "f;g\n0,5;{}", '{{"f": 0.5, "g": {}}}'])
def test_a_number_with_very_many_digits_is_read(text):
    assert read_metrics(text.format("9" * 100_000).encode(), {"f": None, "g": None}) == {"f": 0.5, "g": None}


@pytest.mark.parametrize(
    "pattern", [r"^\w+ F\S+ (\S+)", r"F{s}: (\S+)", r"(?<=: )[\d.]+(?=\n\Z)", r"^(?:\w+ ?)+ F{s}: (.*)"]
)
def test_a_pattern_means_what_it_means_to_python(pattern):
    assert read_metrics("F: 1\nR² F{s}: 0.5\n".encode(), {"f": pattern}) == {"f": 0.5}


def test_a_pattern_that_would_never_end_is_stopped_and_named(monkeypatch):
    monkeypatch.setattr(patterns, "SECONDS", 1)
    with pytest.raises(InvalidData, match='pattern of "g" took more than'):
        read_metrics(b"f: 1\n" + b"a" * 80 + b"!", {"f": "f: (.)", "g": r"^(?:\w+ ?)+ score: ([\d.]+)"})
