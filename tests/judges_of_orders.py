"""What a grammar should give an order, worked out with no automaton."""

import math
import re
from dataclasses import dataclass

from runless import Grammar

START, END = object(), object()


@dataclass
class Judged:
    """A grammar, and a function of our own for its log weights."""

    grammar: Grammar
    log_weight: object

    def __and__(self, other):
        return Judged(
            self.grammar & other.grammar,
            lambda order: self.log_weight(order) + other.log_weight(order),
        )


def random_pattern(rng, labels):
    """Python's `re` judges it, with one letter for each label."""
    letter_of = {label: chr(ord("A") + index) for index, label in enumerate(labels)}

    def draw(depth):
        kind = rng.integers(2, 6) if depth == 3 else rng.integers(6 if depth else 2)
        if kind == 0 or not labels:
            return ".", "."
        if kind == 1:
            label = labels[rng.integers(len(labels))]
            return rng.choice(["{}", '"{}"', "'{}'"]).format(label), letter_of[label]
        if kind == 2:
            (ours, theirs), operator = draw(depth - 1), rng.choice(list("*+?"))
            return f"({ours}){operator}", f"({theirs}){operator}"
        ours, theirs = zip(*(draw(depth - 1) for _ in range(rng.integers(2, 4))), strict=True)
        if kind == 3:  # with no brackets, so that precedence is tested
            return "|".join(ours), "|".join(theirs)
        if kind == 4:
            return " ".join(ours), "".join(theirs)
        operator = rng.choice(list("*+?"))
        return f"({' | '.join(ours)}){operator}", f"({'|'.join(theirs)}){operator}"

    ours, theirs = draw(3)

    def log_weight(order):
        spelt = "".join(letter_of.get(label, "z") for label in order)
        return 0.0 if re.fullmatch(theirs, spelt) else -math.inf

    return Judged(Grammar.from_pattern(ours), log_weight)


def witten_bell(orders, n, order):
    """log P(order), counting anew for every label."""
    padded = [(START, *one, END) for one in orders]
    n_outcomes = len({label for one in orders for label in one}) + 2  # the end, and a new label

    def probability(label, context, size):
        if size == 0:
            return 1 / n_outcomes
        lower = probability(label, context, size - 1)
        if len(context) < size - 1:
            return lower
        last = context[len(context) - (size - 1) :]
        followers = [
            one[at]
            for one in padded
            for at in range(max(1, len(last)), len(one))
            if one[at - len(last) : at] == last
        ]
        kinds = len(set(followers))
        return (
            (followers.count(label) + kinds * lower) / (len(followers) + kinds) if kinds else lower
        )

    whole = (START, *order, END)
    return sum(math.log(probability(whole[at], whole[:at], n)) for at in range(1, len(whole)))


def random_ngram(rng, labels):
    """Its orders may leave some of the labels out."""
    seen = labels[: rng.integers(1, len(labels) + 1)]
    orders = [[seen[i] for i in rng.integers(len(seen), size=rng.integers(5))] for _ in range(5)]
    orders += [seen] + [[]] * 20  # the empty ones keep it from looking like labels of frames
    n, weight = int(rng.integers(1, 5)), float(rng.choice([0.5, 1, 3]))
    relative_to = rng.choice([None, 0, 1, 2])

    def log_weight(order):
        below = 0 if relative_to is None else witten_bell(orders, min(relative_to, n - 1), order)
        return weight * (witten_bell(orders, n, order) - below)

    return Judged(
        Grammar.from_orders(orders, n, weight=weight, relative_to=relative_to), log_weight
    )
