"""Applying a grammar to a model, and keeping the result for the next sequence."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from weakref import WeakKeyDictionary, ref

from ..chain._topology import Topology
from ..errors import TooLargeError
from ..values._checks import warn
from ._grammar import Grammar, Rule
from ._ngram import NGram
from ._product import product, trimmed
from ._strict import StrictTags

_MODELS_KEPT = 4
# By a grammar's last rule and not by the grammar, since `a & b` is a new one each time.
_products: WeakKeyDictionary[Rule, dict[Hashable, Topology]] = WeakKeyDictionary()


def with_grammar(
    topology: Topology, grammar: Grammar, states: Sequence[Hashable], ignored: Sequence[Hashable]
) -> Topology:
    """The chain in which every path is weighed by its order. `states` are the user's names."""
    # Rules that forbid go first, so that an n-gram multiplies only what is left.
    rules = sorted(grammar._rules, key=lambda rule: isinstance(rule, NGram))
    if len(topology.moves.score) > 1:  # moves that vary by frame belong to one sequence
        return _apply(rules, topology, states, ignored)
    names = (*states, *topology.labelling.labels)
    key = (*map(ref, rules), names, tuple(map(type, names)), tuple(ignored), _contents(topology))
    kept = _products.get(rules[-1], {})
    if (found := kept.get(key)) is None:
        found = _apply(rules, topology, states, ignored)
        _products[rules[-1]] = dict([*kept.items(), (key, found)][-_MODELS_KEPT:])
    return found


def _apply(
    rules: list[Rule], topology: Topology, states: Sequence[Hashable], ignored: Sequence[Hashable]
) -> Topology:
    labels = topology.labelling.labels
    suspects = [rule for rule in rules if isinstance(rule, NGram) and rule.mostly_repeats]
    if suspects and not any(topology.graph(logs=False).repeatable_labels()):
        warn(
            f"most labels in {suspects[0]} repeat the one before, which this model cannot do. If "
            f"they are labels of frames, apply runless.compress to each sequence first."
        )
    for rule in rules:
        if isinstance(rule, StrictTags):
            topology = trimmed(rule.restrict(topology, states, ignored))
            continue
        rule.check_labels(labels, ignored)
        try:
            topology = trimmed(product(topology, rule.automaton, rule.symbols(labels)))
        except MemoryError as error:
            raise TooLargeError(
                f"{rule} is too large for a model of {topology.n_states:,} states: {error}"
            ) from None
    return topology


def _contents(topology: Topology) -> tuple[bytes | None, ...]:
    moves, labelling = topology.moves, topology.labelling
    arrays = (
        *(moves.source, moves.target, moves.score, moves.opens),
        *(*moves.tails, *moves.heads, moves.block_opens),
        *(topology.start, topology.end, topology.origin, topology.column, topology.grammar_node),
        *(labelling.label_of, labelling.class_of),
    )
    return tuple(None if array is None else array.tobytes() for array in arrays)
