"""Which covariates act on which transitions, and which effects and baselines they share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...core.aliases import Transition, Transitions
from ...core.arrays import Bools
from ...core.errors import MstateError, listing, warn
from ...core.tables import as_list
from ...formulas.design import MOST_COEFFICIENTS, Column, code_terms
from ...formulas.scope import Scope
from ...formulas.syntax import Formula, Term, parse_formula
from ...prediction.structure import Coefficient
from ...states.matrix import TransitionMatrix

Groups = Transitions | Iterable[Transitions]
"""One transition, a group of them, or a list of groups."""
Assignments = Mapping[Transition, str | Iterable[str]] | Mapping[str, Groups]
"""Terms by transition, or transitions by terms."""

BASELINE = Column("baseline", "baseline", ())
"""The column of ones whose coefficient scales a shared baseline."""


@dataclass(frozen=True)
class Effects:
    """The user's choices, per transition.

    ``sharing[k]`` maps a term to the transitions that share its effect with k, and ``baseline[k]``
    is the first transition of the group whose baseline k has. ``own[k]`` holds the parts of
    ``only`` that give k strata of its own.
    """

    terms: list[list[Term]]
    sharing: list[dict[Term, tuple[int, ...]]]
    baseline: list[int]
    scaled: list[int]
    main: tuple[Term, ...]
    margins: tuple[str, ...]
    own: list[list[Formula]]

    @classmethod
    def read(
        cls,
        formula: Formula,
        tmat: TransitionMatrix,
        only: Assignments | None,
        common: str | Iterable[str] | Assignments | None,
        proportional: Groups | None,
        same_baseline: Groups | None,
        special: bool = False,
    ) -> "Effects":
        """Read the choices. Only a ``special`` model takes penalties, and strata in ``only``."""
        everywhere = tuple(range(tmat.n_transitions))
        terms = [list(formula.terms) for _ in everywhere]
        sharing: list[dict[Term, tuple[int, ...]]] = [{} for _ in everywhere]
        own: list[list[Formula]] = [[] for _ in everywhere]
        spelling = {frozenset(term): term for term in formula.terms}
        for name, given in (("only", only), ("common", common)):
            for text, group in _assignments(name, given, tmat):
                parsed = _parse(text, name, special)
                if twice := set(parsed.strata) & set(formula.strata) & set(parsed.margins):
                    raise MstateError(
                        f"{twice.pop()} is in the formula, so it stratifies every transition. "
                        "Take it out there to have it stratify only some."
                    )
                for k in group:
                    own[k] += [parsed] if set(parsed.strata) - set(formula.strata) else []
                for term in (spelling.setdefault(frozenset(each), each) for each in parsed.terms):
                    if name == "only" and term in formula.terms:
                        raise MstateError(
                            f"{':'.join(term)} is in the formula, so it acts on every transition. "
                            "Take it out there to have it act only on some."
                        )
                    for k in group:
                        terms[k] += [] if term in terms[k] else [term]
                        if name == "common" and sharing[k].setdefault(term, group) != group:
                            raise MstateError(
                                f"common= lists {':'.join(term)} twice for transition {k + 1}."
                            )
        baseline = list(everywhere)
        scaled: list[int] = []
        taken: set[int] = set()
        for name, groups in (("proportional", proportional), ("same_baseline", same_baseline)):
            for group in read_groups(groups, tmat):
                if len(group) < 2 or not taken.isdisjoint(group):
                    raise MstateError(
                        f"{name}= takes groups of two or more transitions, such as [[2, 3]], and a "
                        "transition can share only one baseline; it has "
                        f"{listing(k + 1 for k in group)}."
                    )
                taken |= set(group)
                scaled += group[1:] if name == "proportional" else []
                baseline = [group[0] if k in group else first for k, first in enumerate(baseline)]
        ordered = [sorted(each, key=len) for each in terms]
        effects = cls(ordered, sharing, baseline, scaled, formula.terms, formula.margins, own)
        strata = effects.strata(formula.strata)
        for k, first in enumerate(baseline):
            if set(strata[k]) != set(strata[first]):
                raise MstateError(
                    f"Transitions {first + 1} and {k + 1} share a baseline, so they need the same "
                    "strata in only=."
                )
        return effects

    def strata(self, shared: tuple[str, ...] = ()) -> list[tuple[str, ...]]:
        """Return the strata that each transition has besides those ``shared`` by all."""
        found = (dict.fromkeys(e for part in parts for e in part.strata) for parts in self.own)
        return [tuple(e for e in own if e not in shared) for own in found]

    def expressions(self) -> dict[str, list[int]]:
        """Return each expression in a term or in own strata, with the transitions that use it."""
        users: dict[str, list[int]] = {}
        for k, (terms, strata) in enumerate(zip(self.terms, self.strata(), strict=True)):
            for expression in dict.fromkeys(e for term in (*terms, strata) for e in term):
                users.setdefault(expression, []).append(k)
        return users

    def coefficients(self, scope: Scope, rows: Bools | None) -> list[Coefficient]:
        """List the effects by transition, and after them those that transitions share."""
        shared: dict[tuple[Column, tuple[int, ...]], list[int]] = {}
        own, main = [], {":".join(term) for term in self.main}
        for k, terms in enumerate(self.terms):
            groups = {":".join(term): group for term, group in self.sharing[k].items()}
            margins = [*self.margins, *(e for part in self.own[k] for e in part.margins)]
            columns = code_terms(terms, scope, rows, margins)
            scale = [BASELINE] if k in self.scaled else []
            for column in [
                *(c for c in columns if c.term in main),
                *scale,
                *(c for c in columns if c.term not in main),
            ]:
                if column.parts and len(groups.get(column.term, ())) > 1:
                    shared.setdefault((column, groups[column.term]), []).append(k)
                else:
                    own.append(Coefficient(column, (k,)))
        found = own + [Coefficient(column, tuple(users)) for (column, _), users in shared.items()]
        if len(found) > MOST_COEFFICIENTS:
            raise MstateError(
                f"The model has {len(found):,} coefficients; the limit is {MOST_COEFFICIENTS:,}."
            )
        if len({c.label(c.column.name) for c in found}) < len(found):
            raise MstateError(
                "Two coefficients would have one name. Rename the covariate 'baseline'."
            )
        return found


def refuse_random_terms(formula: Formula) -> Formula:
    """Return a formula, unless it has random effects, which must name their transitions."""
    if formula.random:
        raise MstateError(
            f"In place of {formula.random[0]}, give mscox the column as random=, such as "
            "random='centre'."
        )
    return formula


def _parse(text: str, name: str, special: bool) -> Formula:
    refused = ["response", "offsets", "cluster"] + ["strata"] * (name != "only" or not special)
    return refuse_random_terms(parse_formula(text, special=special).without(f"{name}=", *refused))


def _is_one(given: object, tmat: TransitionMatrix) -> bool:
    is_pair = (
        isinstance(given, tuple)
        and len(given) == 2
        and all(state in tmat.states for state in given)
    )
    return is_pair or isinstance(given, str) or not isinstance(given, Iterable)


def _warn_of_two_readings(given: object, tmat: TransitionMatrix) -> None:
    if not isinstance(given, tuple) or len(given) != 2 or _is_one(given, tmat):
        return
    if all(str(each) in tmat.states for each in given):
        a, b = given
        warn(
            f"({a}, {b}) is read as the transitions {a} and {b}; write [{a}, {b}] for these. For "
            f"the transition between the states with these names, write ('{a}', '{b}')."
        )


def read_groups(given: object, tmat: TransitionMatrix) -> list[tuple[int, ...]]:
    """Read one transition, a group of them, or a list of groups."""
    _warn_of_two_readings(given, tmat)
    items = [] if given is None else [given] if _is_one(given, tmat) else as_list(given)
    groups: list[object] = [items] if all(_is_one(item, tmat) for item in items) else items
    for item in items:
        _warn_of_two_readings(item, tmat)
    found = ([group] if _is_one(group, tmat) else as_list(group) for group in groups)
    return [
        tuple(dict.fromkeys(tmat.graph.transition(k) for k in group))
        for group in found
        if len(group)
    ]


def _assignments(
    name: str, given: object, tmat: TransitionMatrix
) -> list[tuple[str, tuple[int, ...]]]:
    """Read a dict from transitions to terms, or from terms to transitions."""
    if name == "common" and not isinstance(given, Mapping):
        everywhere = range(1, tmat.n_transitions + 1)
        parts = [{each: everywhere} if isinstance(each, str) else each for each in as_list(given)]
        if all(isinstance(part, Mapping) for part in parts):
            return [pair for part in parts for pair in _assignments(name, part, tmat)]
    if given is not None and not isinstance(given, Mapping):
        raise MstateError(
            f"{name}= must be a dict, such as {{3: 'age + sex'}} or {{'age': [2, 3]}}."
        )
    pairs = []
    for key, value in (given or {}).items():
        is_terms = isinstance(key, str) and "->" not in key and "→" not in key
        texts, transitions = ([key], value) if is_terms else (as_list(value), key)
        pairs += [
            (text, tuple(sorted(group)))
            for text in texts
            for group in read_groups(transitions, tmat)
        ]
    return pairs
