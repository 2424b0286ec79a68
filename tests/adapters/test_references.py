"""Real bibliographic references, decoded with a real sklearn-crfsuite model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import runless
from runless.datasets import MissingDataError, references
from runless.evaluation import edit_score

CRF = pytest.importorskip("sklearn_crfsuite").CRF


@pytest.fixture(scope="module")
def task(data_folder):
    try:
        data = references(data_folder)
    except MissingDataError as error:
        pytest.skip(str(error))
    train, test = data.train[::4], data.test[::5]
    crf = CRF(c2=0.1, max_iterations=30)
    crf.fit([example.frames for example in train], [list(example.labels) for example in train])
    return crf, [example.frames for example in test], [example.order for example in test]


def test_the_posterior_is_the_hosts(task):
    crf, X, _ = task
    for x in X[:20]:
        expected = [[row[y] for y in crf.classes_] for row in crf.predict_marginals_single(x)]
        assert_allclose(runless.posterior(crf, x).frame_marginals(), expected, rtol=0, atol=1e-9)


def test_the_order_of_fields_is_proved_and_at_least_as_probable_as_the_hosts(task):
    crf, X, orders = task
    decodings = runless.decode(crf, X)
    assert np.mean([decoding.certified for decoding in decodings]) >= 0.99
    for x, decoding in zip(X, decodings, strict=True):
        collapsed = runless.compress(crf.predict_single(x))
        assert decoding.log_prob >= runless.posterior(crf, x).log_prob(collapsed) - 1e-8
    assert edit_score(orders, [decoding.sequence for decoding in decodings]) > 75
