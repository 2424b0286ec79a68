"""Either library gives the same distances."""

from types import SimpleNamespace

import pytest

from runless.inference.values import _edit_distance


@pytest.mark.parametrize(("python", "library"), [((3, 12), "editdistance"), ((3, 13), "rapidfuzz")])
def test_each_pythons_library(monkeypatch, python, library):
    pytest.importorskip(library)
    monkeypatch.setattr(_edit_distance, "sys", SimpleNamespace(version_info=python))
    monkeypatch.setattr(_edit_distance, "_levenshtein", _edit_distance._levenshtein.__wrapped__)
    assert _edit_distance._levenshtein().__module__.startswith(library)
    assert _edit_distance.edit_error("kitten", "sitting") == 3 / 7
    assert _edit_distance.edit_error([-1, (0, 1)], [-2, (0, 1)]) == 1 / 2
    assert _edit_distance.edit_error((), ()) == 0
