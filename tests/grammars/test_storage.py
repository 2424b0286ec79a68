import copy
import enum
import json
import pickle

import numpy as np
import pytest

from runless import Grammar, InputError, Posterior, Potentials, decode

ORDERS = [[1, "a", (2, "b")], ["a", None, 1], [1, "a"]]
VERSION_1 = {
    "format": "runless-grammar",
    "version": 1,
    "rules": [
        {"kind": "pattern", "pattern": "a .*"},
        {
            "kind": "n-gram",
            "n": 3,
            "weight": 0.5,
            "relative_to": 2,
            "labels": ["a", "b"],
            "counts": [[-1, 0, 2], [-1, 0, -1, 1], [-1, 0, 1, 1], [0, 1, -1, 1]],
        },
        {"kind": "strict tags"},
    ],
}


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


def everything():
    return (
        Grammar.from_orders(ORDERS, 3) ** 3 & Grammar.from_pattern(". .+") & Grammar.strict_tags()
    )


def test_a_grammar_survives_a_file_and_a_pickle(tmp_path):
    grammar = everything()
    grammar.save(tmp_path / "g.json")
    for again in Grammar.load(tmp_path / "g.json"), pickle.loads(pickle.dumps(grammar)):
        assert again == grammar != grammar**2
        assert hash(again) == hash(grammar)
        for order in [*ORDERS, [1], ["new", 1]]:
            assert again.log_weight(order) == grammar.log_weight(order)


def test_version_1_is_read_and_written():
    made = (
        Grammar.from_pattern("a .*") & Grammar.from_orders(["ab", "a"], 3) & Grammar.strict_tags()
    )
    assert made.to_dict() == VERSION_1
    assert Grammar.from_dict(VERSION_1) == made


def test_labels_that_json_lacks_pickle_but_leave_a_file_alone(tmp_path):
    grammar, path = Grammar.from_orders([list(Colour)]), tmp_path / "g.json"
    assert pickle.loads(pickle.dumps(grammar)) == grammar
    path.write_text("before")
    with pytest.raises(InputError, match="cannot be saved"):
        grammar.save(path)
    assert path.read_text() == "before"


def test_the_option_takes_a_path_and_sees_the_file_change(tmp_path):
    flat, path = Potentials(np.zeros((3, 2)), np.zeros((2, 2)), states="ab"), tmp_path / "g.json"
    for order in ("ab", "bab"):
        Grammar.from_pattern(" ".join(order)).save(path)
        post = Posterior(flat, grammar=path)
        assert decode([flat], grammar=str(path))[0].sequence == tuple(order)
    path.unlink()
    assert pickle.loads(pickle.dumps(post)).decode().sequence == tuple("bab")
    with pytest.raises(InputError, match="from_pattern"):
        Posterior(flat, grammar="a b*")
    with pytest.raises(InputError, match="must be a Grammar"):
        Posterior(flat, grammar=["a", "b"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "runless-calibration"}, "format"),
        ({"version": 2}, "version 2"),
        ({"rules": []}, "no rules"),
        ({"rules": [{"kind": "tree"}]}, "unknown kind"),
        ({"rules": [{"kind": "pattern"}]}, "lacks 'pattern'"),
        ({"rules": [{"kind": "pattern", "pattern": "("}]}, "position 1"),
        *(
            ({"rules": [VERSION_1["rules"][1] | change]}, message)
            for change, message in [
                ({"labels": ["a", "a"]}, "distinct"),
                ({"counts": [[0, 2, 1, 1]]}, "not a 3-gram"),
                ({"counts": [[0, -1, 1, 1]]}, "not a 3-gram"),
                ({"counts": [[0, 1, 1]]}, "not a 3-gram"),
                ({"counts": [[-1, 0, 0]]}, "count"),
                ({"weight": float("nan")}, "weight"),
            ]
        ),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    (tmp_path / "g.json").write_text(json.dumps(VERSION_1 | change))
    with pytest.raises(InputError, match=rf"g\.json is not a grammar .*{message}"):
        Grammar.load(tmp_path / "g.json")


def test_any_damage_is_refused_or_leaves_a_sound_grammar():
    def places(value):
        keys = range(len(value)) if isinstance(value, list) else value
        for key in keys if isinstance(value, list | dict) else ():
            yield value, key
            yield from places(value[key])

    for index in range(len(list(places(VERSION_1)))):
        for junk in (None, -1, 1, 10**400, 0.5, "x", [], [[]], {}, True):
            damaged = copy.deepcopy(VERSION_1)
            holder, key = list(places(damaged))[index]
            holder[key] = junk
            try:
                grammar = Grammar.from_dict(damaged)
            except InputError:
                continue
            assert grammar.log_weight("abab") < np.inf
