"""Parsing a formula into its response, terms, strata, offsets and cluster, by R's algebra."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache

from ..core.errors import MstateError
from .expressions import Node, Reader, Token, join, parse_expression, quote, tokens_of, unreadable

__all__ = ["Formula", "Node", "Term", "parse_expression", "parse_formula", "parse_terms", "quote"]

_MOST_TERMS = 20_000
PENALISED = ("ridge", "pspline")
_FRAILTIES = ("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t")
_INSTEAD = {
    "pspline": "For a smooth curve without a penalty, write ns(x, df=4).",
    "ridge": "To fit without a penalty, write the terms themselves.",
    "tt": "For an effect that changes with time, split the rows with survsplit.",
}

Term = tuple[str, ...]
"""The expressions that are multiplied in one term of a formula."""


@dataclass(frozen=True)
class Formula:
    """A formula in parts. Each part is the text of an expression.

    ``margins`` are those of the strata that stand as terms of their own, not only in interactions.
    ``random`` are the frailty() and (1 | group) terms, which are not among the ``terms``.
    """

    text: str
    response: str | None
    terms: tuple[Term, ...]
    strata: tuple[str, ...]
    offsets: tuple[str, ...]
    cluster: str | None
    margins: tuple[str, ...] = ()
    random: tuple[str, ...] = ()

    @property
    def covariates(self) -> tuple[str, ...]:
        """The expressions in the terms."""
        return tuple(dict.fromkeys(expression for term in self.terms for expression in term))

    @property
    def expressions(self) -> tuple[str, ...]:
        """Everything on the right side that a prediction needs."""
        return tuple(dict.fromkeys((*self.covariates, *self.strata, *self.offsets)))

    def without(self, caller: str, *parts: str) -> "Formula":
        """Return self, having refused the parts that ``caller`` has no use for."""
        for part in parts:
            if getattr(self, part):
                what = (
                    "a left side"
                    if part == "response"
                    else part.replace("offsets", "offset") + "()"
                )
                raise MstateError(f"{caller} does not take {what} in its formula {self.text!r}.")
        return self


def parse_formula(text: str, columns: Iterable[Hashable] = (), special: bool = False) -> Formula:
    """Split a formula into its parts. A dot stands for those ``columns`` not on the left side.

    Penalised, random and tt() terms are refused, unless the caller fits such ``special`` ones.
    """
    if not isinstance(text, str):
        raise MstateError(f"A formula must be text, not a {type(text).__name__}.")
    has_dot = re.search(r"(?<![\w.])\.(?![\w.])", text)
    names = tuple(c for c in columns if isinstance(c, str)) if has_dot else ()
    formula = _parse_formula(text, names)
    for node in () if special else map(parse_expression, (*formula.random, *formula.covariates)):
        if _is_special(node):
            remedy = _INSTEAD.get(node.name, "For errors that allow for groups, name a cluster.")
            fitter = "coxme" if node.calls("(") else "coxph"
            raise MstateError(f"{node.text} can be fitted by {fitter}, but not here. {remedy}")
    return formula


def _is_random(node: Node) -> bool:
    is_bar = node.calls("(") and node.args[0].calls("Or")
    return node.calls(*_FRAILTIES) or (is_bar and node.args[0].args[0].text == "1")


def _is_special(node: Node) -> bool:
    return node.calls(*PENALISED, "tt") or _is_random(node)


def _require_special_alone(terms: list[Term]) -> None:
    """Refuse a special term within another, where it would pass for a plain column."""
    for term in terms:
        for whole in map(parse_expression, term):
            for node in filter(_is_special, whole.walk()):
                if node is not whole or (len(term) > 1 and not node.calls("tt")):
                    raise MstateError(
                        f"{node.text} must be a term of its own, not a part of {':'.join(term)}."
                    )


def parse_terms(text: str, caller: str) -> Formula:
    """Parse a formula that may hold only ordinary terms."""
    return parse_formula(text).without(caller, "response", "strata", "offsets", "cluster")


@lru_cache(maxsize=256)
def _parse_formula(text: str, columns: tuple[str, ...]) -> Formula:
    tokens, response = tokens_of(text), None
    if (tilde := Token("sign", "~")) in tokens:
        at = tokens.index(tilde)
        response, tokens = join(tokens[:at]) or None, tokens[at + 1 :]
    on_left = set(parse_expression(response).columns()) if response else set()
    try:
        terms = _Algebra(tokens, [name for name in columns if name not in on_left]).terms()
    except (SyntaxError, RecursionError) as error:
        raise unreadable("formula", text, error) from None

    def calls(function: str) -> tuple[str, ...]:
        every = dict.fromkeys(expression for term in terms for expression in term)
        return tuple(e for e in every if parse_expression(e).calls(function))

    # As in R, strata() stratifies even where it stands only in an interaction.
    strata, offsets, clusters = calls("strata"), calls("offset"), calls("cluster")
    if len(clusters) > 1:
        raise MstateError(f"A formula can have only one cluster(), but {text!r} has more.")
    if any(len(term) > 1 and {*offsets, *clusters} & set(term) for term in terms):
        raise MstateError(f"offset() and cluster() cannot be in an interaction, as in {text!r}.")
    _require_special_alone(terms)
    random = tuple(term[0] for term in terms if _is_random(parse_expression(term[0])))
    special = {(expression,) for expression in (*strata, *offsets, *clusters, *random)}
    return Formula(
        text=text.strip(),
        response=response,
        terms=tuple(term for term in terms if term not in special),
        strata=strata,
        offsets=offsets,
        cluster=clusters[0] if clusters else None,
        margins=tuple(expression for expression in strata if (expression,) in terms),
        random=random,
    )


_Terms = list[frozenset[int]]
"""Terms as sets of expressions, which are numbered as they are first met."""


class _Algebra:
    """Works out + - * / %in% : and ^, which bind ever more tightly in that order."""

    def __init__(self, tokens: list[Token], dot: list[str]) -> None:
        self._reader, self._dot = Reader(tokens or [Token("number", "1")]), dot
        self._met: dict[str, tuple[int, str]] = {}

    def terms(self) -> list[Term]:
        """Return main effects first, then interactions by their order."""
        found = self._sum()
        if self._reader.ahead.kind != "end":
            raise SyntaxError(
                f"{self._reader.ahead.text!r} is out of place. "
                "Join terms with +, and put arithmetic within I(...)."
            )
        spelling = dict(self._met.values())
        return [tuple(spelling[i] for i in sorted(term)) for term in sorted(found, key=len)]

    def _sum(self) -> _Terms:
        found = dict.fromkeys(self._product())
        while sign := self._reader.take("+", "-"):
            for term in self._product():
                if sign == "+":
                    found[term] = None
                else:
                    found.pop(term, None)
            _limit(len(found))
        return list(found)

    def _product(self) -> _Terms:
        left = self._nesting()
        while sign := self._reader.take("*", "/"):
            right = self._nesting()
            added = right + _cross(left, right) if sign == "*" else _within(right, left)
            left = list(dict.fromkeys(left + added))
            _limit(len(left))
        return left

    def _nesting(self) -> _Terms:
        left = self._interaction()
        while self._reader.take("%in%"):
            left = _within(left, self._interaction())
        return left

    def _interaction(self) -> _Terms:
        left = self._power()
        while self._reader.take(":"):
            right = self._power()
            if not left or not right:
                raise SyntaxError("':' needs a term on each side.")
            left = _cross(left, right)
        return left

    def _power(self) -> _Terms:
        if sign := self._reader.take("+", "-"):
            signed = self._power()
            return signed if sign == "+" else []
        found = base = self._atom()
        if self._reader.take("^", "**"):
            power = self._reader.operand().value
            if not isinstance(power, float) or not power.is_integer() or power < 1:
                raise SyntaxError("A power of terms must be a whole number; or write I(x^0.5).")
            for _ in range(min(int(power), len(base)) - 1):
                found = _cross(base, found)
        return found

    def _atom(self) -> _Terms:
        at = self._reader.at
        if [token.text for token in self._reader.tokens[at : at + 3]] == ["(", "1", "|"]:
            node = self._reader.operand()
            if not _is_random(node) or len(node.args[0].args) > 2:
                raise SyntaxError("Write a random intercept as (1 | group).")
            return [self._term(node)]
        if self._reader.take("("):
            inside = self._sum()
            if self._reader.ahead.text == "|":
                raise SyntaxError(
                    "'|' is out of place. Random slopes are not offered, only (1 | group); "
                    "a condition goes within I(...)."
                )
            self._reader.expect(")")
            return inside
        if self._reader.take("."):
            return [self._term(parse_expression(quote(name))) for name in self._dot]
        # A Cox model has no intercept to add or remove.
        if self._reader.take("0", "1"):
            return []
        if self._reader.ahead.kind not in ("name", "quoted", "end"):
            raise SyntaxError(f"{self._reader.ahead.text!r} can stand only within I(...).")
        return [self._term(self._reader.operand())]

    def _term(self, node: Node) -> frozenset[int]:
        number, _ = self._met.setdefault(node.key, (len(self._met), node.text))
        return frozenset([number])


def _cross(left: _Terms, right: _Terms) -> _Terms:
    _limit(len(left) * len(right) // 20)
    crossed = list(dict.fromkeys(one | other for one in left for other in right))
    _limit(len(crossed))
    return crossed


def _within(inner: _Terms, outer: _Terms) -> _Terms:
    return _cross(inner, [frozenset[int]().union(*outer)])


def _limit(size: int) -> None:
    if size > _MOST_TERMS:
        raise MstateError(f"The formula expands to more than {_MOST_TERMS:,} terms.")
