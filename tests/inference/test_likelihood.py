"""What fitting maximises, judged by enumeration, by the decoder's kernel and by differences."""

import numpy as np
import pytest
from enumeration import MODES, log_sum, random_case, sticky_chain

from runless import Posterior, Potentials, compress
from runless.inference.chain._labelling import make_labelling
from runless.inference.chain._truths import Truth
from runless.inference.fitting._examples import Measures, Minibatch
from runless.inference.fitting._excerpts import Excerpt
from runless.inference.fitting._likelihood import Family, Likelihood
from runless.inference.fitting._paths import HostMoves
from runless.inference.values._transitions import Sparse, Sticky

FAMILIES = [
    Family("scales"),
    Family("tied"),
    Family("tied", 3),
    Family("full", 3),
    Family("full", 6),
]


class Problem:
    """Truths of some sequences, under one family, at a point drawn near its priors' centres."""

    def __init__(self, batch, truths, family, options, seed=0):
        labelling = make_labelling(batch[0].states, **options)
        moves, measures = HostMoves.of(batch, labelling), Measures(1.5, 1000.0, 4.0)
        pairs = enumerate(zip(batch, truths, strict=True))
        examples = [Excerpt.of(i, p, t) for i, (p, t) in pairs]
        self.batch = Minibatch(examples, moves, measures)
        self.likelihood = Likelihood(family, moves, measures)
        self.priors = self.likelihood.priors(self.batch)
        self.rng = np.random.default_rng(seed)
        self.centre = self.likelihood.start(self.priors) | {"emission_scale": 0.0}
        self.point = self.centre | {
            name: prior.centre + self.rng.normal(0, 0.1, np.shape(prior.centre))
            for name, prior in self.priors.items()
        }
        self.batch.align(self.likelihood.weights(self.point, self.batch))

    def check_against_the_decoder(self, options):
        examples = self.batch.examples
        calibration = self.likelihood.calibration(self.point, examples[0].potentials.states)
        exact = [
            Posterior(e.potentials, calibration=calibration, **options).log_prob(e.truth.order)
            for e in examples
        ]
        found = self.likelihood.log_probs(self.point, self.batch)
        np.testing.assert_allclose(found, exact, atol=1e-3)

    def check_the_gradient(self):
        """Along a random direction in each block. The emissions are in single precision."""
        gradient = self.likelihood.evaluate([self.batch], self.point)[1]
        for name, prior in self.priors.items():
            step = self.rng.normal(size=np.shape(prior.centre))
            step *= 2e-3 / (np.linalg.norm(step) or 1)
            above, below = (
                self.likelihood.evaluate([self.batch], self.point | {name: moved})[0]
                for moved in (self.point[name] + step, self.point[name] - step)
            )
            slope = np.vdot(gradient[name], step)
            assert (above - below) / 2 == pytest.approx(slope, rel=0.01, abs=1e-5), name


def small_problems(mode, family):
    """Each case has a few truths: orders alone, and orders with their segments."""
    for seed in range(2, 7):
        case = random_case(seed, mode)
        p = case.potentials
        finite = Potentials(np.maximum(p.emission, -5), p.transition, p.start, p.end, p.states)
        case = type(case)(finite, case.options)
        orders = list(case.log_probs)[:4]
        truths = [
            Truth(o, spans=case.paths[o][0][1] if i % 2 else None) for i, o in enumerate(orders)
        ]
        yield case, Problem([finite] * len(truths), truths, family, case.options, seed)


@pytest.mark.parametrize("mode", MODES)
def test_the_sums_equal_enumeration(mode):
    for case, problem in small_problems(mode, Family("scales")):
        batch = problem.batch
        weights = problem.likelihood.weights(problem.centre, batch)
        free, ordered = batch.free.sweep(*weights), batch.ordered.sweep(*weights)
        for place, truth in enumerate(example.truth for example in batch.examples):
            if truth.spans is None:
                found, expected = ordered[place], case.log_probs[truth.order]
            else:
                found = batch.framed.sweep(*weights)[place]
                expected = log_sum(p for _, s, p in case.paths[truth.order] if s == truth.spans)
            assert found - free[place] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_the_gradient_matches_finite_differences(mode, family):
    for _, problem in small_problems(mode, family):
        problem.check_the_gradient()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_decoding_uses_the_model_that_was_fitted(mode, family):
    for case, problem in small_problems(mode, family):
        problem.batch.ordered = problem.batch.paths.near(np.zeros(len(problem.batch.gaps), int), 9)
        problem.check_against_the_decoder(case.options)


@pytest.mark.parametrize("structure", ["sticky", "sparse"])
@pytest.mark.parametrize("options", [{}, {"ignore": [0]}])
@pytest.mark.parametrize("family", FAMILIES[:3], ids=repr)
def test_many_states_need_no_matrix(structure, options, family):
    rng, states = np.random.default_rng(0), np.arange(200)
    if structure == "sticky":
        transitions = Sticky(rng.normal(size=200), rng.normal(-4, 1, 200))
    else:
        targets = (np.tile(states, 3) + np.repeat([0, 1, 2], 200)) % 200
        transitions = Sparse(200, np.tile(states, 3), targets, rng.normal(size=600))
    batch = [Potentials(rng.normal(size=(6, 200)), transitions) for _ in range(2)]
    problem = Problem(batch, [Truth((199, 1, 2)), Truth((7,))], family, options)
    assert problem.batch.move_scores.size <= 800
    problem.check_against_the_decoder(options)
    problem.check_the_gradient()


@pytest.mark.parametrize(
    "labels", ["bio", [state // 4 for state in range(201)]], ids=["bio", "shared"]
)
@pytest.mark.parametrize("family", FAMILIES[:3], ids=repr)
def test_nor_do_many_states_that_share_labels(labels, family):
    rng, tags = np.random.default_rng(0), [f"{r}-{n}" for n in range(50) for r in "BIES"] + ["O"]
    transitions = Sticky(rng.normal(size=201), rng.normal(-2, 1, 201))
    batch = [Potentials(rng.normal(size=(6, 201)), transitions, states=tags) for _ in range(2)]
    orders, ignore = ([("7", "7", "49"), ("0",)], "O") if labels == "bio" else ([(7, 8), (0,)], 50)
    options = {"labels": labels, "ignore": [ignore]}
    problem = Problem(batch, list(map(Truth, orders)), family, options)
    assert problem.batch.move_scores.size <= 6 * 201
    problem.point["penalty"] = 2.0
    problem.check_against_the_decoder(options)
    problem.check_the_gradient()


def test_a_long_order_is_found_wherever_its_segments_crowd():
    quick, slow = sticky_chain(600, 5, dwell=5, seed=1), sticky_chain(3000, 5, dwell=100, seed=2)
    emission = np.vstack([quick[0].emission, slow[0].emission])
    potentials = Potentials(emission, sticky_chain(2, 5)[0].transition)
    truth = Truth(compress(np.concatenate([quick[1], slow[1]])))
    problem = Problem([potentials], [truth], Family("scales"), {})
    found = problem.likelihood.log_probs(problem.centre, problem.batch)
    assert found == pytest.approx(Posterior(potentials).log_prob(truth.order), abs=0.5)
