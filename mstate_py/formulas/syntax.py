"""Parsing formulas and the expressions within them.

Every name and string is swapped for a placeholder before a parser sees the text, so that no
column name or level, however it is spelt, can be read as code.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from ..core.errors import MstateError

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<quoted>`(?:[^`\\]|\\.)*`)
    | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
    | (?P<name>(?:[^\W\d]|\.)[\w.]*)
    | (?P<sign>%in%|%/%|%%|\*\*|[=!<>]=|&&|\|\||[-+*/^:~(),=<>&|!\[\]])
    )""",
    re.VERBOSE | re.DOTALL,
)
_IN_PYTHON = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_IN_PYTHON |= {"%in%": "in", "%%": "%", "%/%": "//"}
_CONSTANTS: dict[str, Any] = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_CONSTANTS |= {"Inf": float("inf"), "NA": float("nan")}
_SPACED = {"+", "-", "*", "=", "==", "!=", "<", ">", "<=", ">=", "&", "|", "%in%", "and", "or"}
_LONGEST, _MOST_TERMS = 100_000, 20_000


class Token(NamedTuple):
    kind: str
    text: str


class Node(NamedTuple):
    """A parsed expression: a 'column', a 'constant', or a 'call' of a function or operator."""

    kind: str
    value: Any
    args: tuple["Node", ...] = ()
    keywords: tuple[tuple[str, "Node"], ...] = ()

    def walk(self) -> Iterator["Node"]:
        """Yield the expression and all its parts."""
        yield self
        for child in (*self.args, *(node for _, node in self.keywords)):
            yield from child.walk()

    def columns(self) -> Iterator[str]:
        """Yield the names of the columns that the expression reads."""
        return (node.value for node in self.walk() if node.kind == "column")


def quote(name: str) -> str:
    """Write a column's name so that it parses as that name and nothing else."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in ("and", "or", "not")
    if plain and name not in _CONSTANTS:
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"


def _unquote(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1], flags=re.DOTALL)


def _tokens(text: str) -> list[Token]:
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise MstateError(f"A formula must be text of at most {_LONGEST:,} characters.")
    tokens, at, end = [], 0, len(text.rstrip())
    while at < end:
        if not (match := _TOKEN.match(text, at)):
            raise MstateError(
                f"Cannot read {text[at:].strip()[:20]!r} in {text!r}. "
                "Put a column name with unusual characters in `backticks`."
            )
        kind = str(match.lastgroup)
        tokens.append(Token("sign" if match[kind] in ("and", "or", "not") else kind, match[kind]))
        at = match.end()
    return tokens


def _join(tokens: list[Token]) -> str:
    """Write tokens with R's spacing, since they become the names of coefficients."""
    text = ""
    for before, token in zip([Token("sign", "("), *tokens], tokens, strict=False):
        binary = before.kind != "sign" or before.text in ")]"
        if token.kind == "sign" and token.text in _SPACED and binary:
            text += f" {token.text} "
        else:
            text += " " if "sign" not in (token.kind, before.kind) else ""
            text += token.text + (" " if token.text in (",", "not") else "")
    return text


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Node:
    """Parse an expression in R's syntax."""
    tokens, source = _tokens(text), []
    for i, (kind, spelt) in enumerate(tokens):
        if kind == "number":
            source.append(repr(float(spelt.rstrip("L"))))
        else:
            source.append(_IN_PYTHON.get(spelt, spelt) if kind == "sign" else f"t{i}")
    code = re.sub(r"([\d.]+) : ([\d.]+)", r"sequence(\1, \2)", " ".join(source))
    try:
        return _convert(ast.parse(code, mode="eval").body, tokens)
    except (SyntaxError, RecursionError, MemoryError):
        raise MstateError(
            f"Cannot read the expression {text!r}. "
            "Put a column name with spaces or unusual characters in `backticks`."
        ) from None


def _convert(node: ast.AST, tokens: list[Token]) -> Node:
    def call(name: str, args: Iterable[ast.AST], keywords: Iterable[ast.keyword] = ()) -> Node:
        named = tuple((word(each.arg), _convert(each.value, tokens)) for each in keywords)
        return Node("call", name, tuple(_convert(arg, tokens) for arg in args), named)

    def word(placeholder: str | None) -> str:
        if placeholder is None:
            raise SyntaxError
        return tokens[int(placeholder[1:])].text if placeholder[1:].isdigit() else placeholder

    match node:
        case ast.Constant(value=number):
            return Node("constant", number)
        case ast.Name(id=placeholder) if placeholder[1:].isdigit():
            kind, spelt = tokens[int(placeholder[1:])]
            if kind == "name" and spelt in _CONSTANTS:
                return Node("constant", _CONSTANTS[spelt])
            if kind == "name":
                return Node("column", spelt)
            return Node("column" if kind == "quoted" else "constant", _unquote(spelt))
        case ast.Call(func=ast.Name(id=placeholder), args=args, keywords=keywords):
            return call(word(placeholder).removeprefix("np."), args, keywords)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return call("c", items)
        case ast.BinOp(left=left, op=op, right=right):
            return call(type(op).__name__, [left, right])
        case ast.Compare(left=left, ops=[op], comparators=[right]):
            return call(type(op).__name__, [left, right])
        case ast.BoolOp(op=op, values=values):
            return call(type(op).__name__, values)
        case ast.UnaryOp(op=op, operand=operand) if not isinstance(op, ast.Invert):
            return call(type(op).__name__, [operand])
    raise SyntaxError


Term = tuple[str, ...]
"""The expressions that are multiplied in one term of a formula."""


@dataclass(frozen=True)
class Formula:
    """A formula in parts. Each part is the text of an expression."""

    text: str
    response: str | None
    terms: tuple[Term, ...]
    strata: tuple[str, ...]
    offsets: tuple[str, ...]
    cluster: str | None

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


def parse_formula(text: str, columns: Iterable[Any] = ()) -> Formula:
    """Split a formula into its parts. A dot stands for those ``columns`` not on the left side."""
    if not isinstance(text, str):
        raise MstateError(f"A formula must be text, not a {type(text).__name__}.")
    has_dot = re.search(r"(?<![\w.])\.(?![\w.])", text)
    return _parse_formula(text, tuple(c for c in columns if isinstance(c, str)) if has_dot else ())


def parse_terms(text: str, caller: str) -> Formula:
    """Parse a formula that may hold only ordinary terms."""
    return parse_formula(text).without(caller, "response", "strata", "offsets", "cluster")


@lru_cache(maxsize=256)
def _parse_formula(text: str, columns: tuple[str, ...]) -> Formula:
    tokens, response = _tokens(text), None
    if (tilde := Token("sign", "~")) in tokens:
        at = tokens.index(tilde)
        response, tokens = _join(tokens[:at]) or None, tokens[at + 1 :]
    on_left = set(parse_expression(response).columns()) if response else set()
    terms = _expand(tokens, [quote(name) for name in columns if name not in on_left], text)

    def calls(function: str) -> list[str]:
        alone = [term[0] for term in terms if len(term) == 1]
        return [e for e in alone if parse_expression(e)[:2] == ("call", function)]

    # As in R, strata() stratifies even where it stands only in an interaction.
    every = dict.fromkeys(expression for term in terms for expression in term)
    strata = [e for e in every if parse_expression(e)[:2] == ("call", "strata")]
    offsets, clusters = calls("offset"), calls("cluster")
    if len(clusters) > 1:
        raise MstateError(f"A formula can have only one cluster(), but {text!r} has more.")
    special = {(expression,) for expression in (*strata, *offsets, *clusters)}
    ordinary = tuple(term for term in terms if term not in special)
    cluster = clusters[0] if clusters else None
    return Formula(text.strip(), response, ordinary, tuple(strata), tuple(offsets), cluster)


def _expand(tokens: list[Token], others: list[str], text: str) -> list[Term]:
    """Have formulaic work out the term algebra (+, -, *, :, /, ^) on placeholders."""
    from formulaic import Formula as Algebra
    from formulaic.errors import FormulaicError

    expressions: dict[str, int] = {}

    def placeholder(expression: str) -> str:
        return f"x{expressions.setdefault(expression, len(expressions))}"

    source, at = [], 0
    while at < len(tokens):
        kind, spelt = tokens[at]
        end = _call_end(tokens, at) if kind == "name" else at + 1
        if spelt == ".":
            source += ["(", *" + ".join(map(placeholder, others)).split(), ")"] if others else ["1"]
        elif kind in ("name", "quoted"):
            source.append(
                placeholder(quote(_unquote(spelt)) if kind == "quoted" else _join(tokens[at:end]))
            )
        elif kind == "number" or spelt in ("+", "-", "*", ":", "/", "^", "**", "(", ")"):
            source.append(spelt)
        else:
            raise MstateError(f"Cannot read {spelt!r} in {text!r}. Put arithmetic within I(...).")
        at = end
    if _most_terms(source) > _MOST_TERMS:
        raise MstateError(f"The formula {text[:60]!r} expands to more than {_MOST_TERMS:,} terms.")
    try:
        parsed: Any = Algebra(" ".join(source))
        found = [sorted(int(f.expr[1:]) for f in term.factors) for term in parsed if term != "1"]
    except (FormulaicError, ValueError, TypeError, AttributeError, RecursionError):
        raise MstateError(
            f"Cannot read the formula {text!r}. Join terms with +, put arithmetic within I(...), "
            "and put a column name with spaces or unusual characters in `backticks`."
        ) from None
    names = list(expressions)
    return [tuple(names[i] for i in term) for term in sorted(found, key=len)]


def _most_terms(source: list[str]) -> float:
    """Bound the work of expanding a formula, so that a vast one is refused at once."""
    totals, products, power = [0.0], [1.0], False
    for word in source:
        if word == "(":
            totals.append(0.0)
            products.append(1.0)
        elif word == ")" and len(totals) > 1:
            inside = totals.pop() + products.pop()
            products[-1] *= inside
        elif word in ("+", "-"):
            totals[-1], products[-1] = totals[-1] + products[-1], 1.0
        elif word == "*":
            products[-1] = 2 * products[-1] + 1
        elif power and word.isdigit():
            products[-1] = min(products[-1], 1e6) ** min(int(word), 20)
        power = word in ("^", "**")
    return sum(totals) + sum(products)


def _call_end(tokens: list[Token], at: int) -> int:
    """Return where the name at ``at`` ends, along with its arguments if it is called."""
    if tokens[at + 1 : at + 2] != [Token("sign", "(")]:
        return at + 1
    depth = 0
    for end in range(at + 1, len(tokens)):
        depth += (tokens[end] == ("sign", "(")) - (tokens[end] == ("sign", ")"))
        if depth == 0:
            return end + 1
    raise MstateError(f"A bracket after {tokens[at].text!r} is never closed.")
