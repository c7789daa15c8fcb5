"""Parsing R's expressions into trees. No column name or level can be read as code."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from ..core.errors import MstateError

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<quoted>`(?:[^`\\]|\\.)*`)
    | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
    | (?P<name>(?:\w+::)?(?:[^\W\d]|\.)[\w.]*)
    | (?P<sign>%in%|%/%|%%|\*\*|[=!<>]=|&&|\|\||[-+*/^:~(),=<>&|!\[\]])
    )""",
    re.VERBOSE | re.DOTALL,
)
_CONSTANTS: dict[str, float] = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_CONSTANTS |= {"Inf": float("inf"), "NA": float("nan")}
_FLAGS = {"raw", "right", "include.lowest", "center", "scale", "na.rm", "ordered", "labels"}
_FLAGS |= {"ordered_result", "shortlabel", "sparse"}
"""The arguments in which T and F mean TRUE and FALSE. Elsewhere they name columns."""

_SPACED = {"+", "-", "*", "=", "==", "!=", "<", ">", "<=", ">=", "&", "|", "%in%", "and", "or"}
_LONGEST, _DEEPEST = 100_000, 250

# From the loosest to the tightest, as in R. Model files hold these names within their keys.
_RANKED = [
    {"|": "Or", "||": "Or", "or": "Or"},
    {"&": "And", "&&": "And", "and": "And"},
    {"==": "Eq", "!=": "NotEq", "<": "Lt", "<=": "LtE", ">": "Gt", ">=": "GtE"},
    {"+": "Add", "-": "Sub"},
    {"*": "Mult", "/": "Div"},
    {"%in%": "In", "%%": "Mod", "%/%": "FloorDiv"},
    {":": "sequence"},
    {"^": "Pow", "**": "Pow"},
]
_BINARY = {sign: (rank, name) for rank, row in enumerate(_RANKED) for sign, name in row.items()}
_COMPARISON, _POWER = _BINARY["=="][0], _BINARY["^"][0]
_UNARY = {"!": (_COMPARISON, "Not"), "not": (_COMPARISON, "Not")}
_UNARY |= {"-": (_POWER, "USub"), "+": (_POWER, "UAdd")}


class Token(NamedTuple):
    kind: str
    text: str


class Node(NamedTuple):
    """A parsed expression: a 'column', a 'constant', or a 'call' of a function or operator."""

    kind: str
    value: str | float
    args: tuple["Node", ...] = ()
    keywords: tuple[tuple[str, "Node"], ...] = ()
    text: str = ""
    depth: int = 0

    @property
    def name(self) -> str:
        """The name of the column or function."""
        return str(self.value)

    @property
    def key(self) -> str:
        """The expression apart from its spelling: what a fitted coding is filed under."""
        if self.kind != "call":
            return f"{self.kind} {self.value!r}"
        parts = [arg.key for arg in self.args]
        parts += [f"{name}={arg.key}" for name, arg in self.keywords]
        return parts[0] if self.value == "(" else f"{self.value}({', '.join(parts)})"

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def walk(self) -> Iterator["Node"]:
        """Yield the expression and all its parts."""
        yield self
        for child in (*self.args, *(node for _, node in self.keywords)):
            yield from child.walk()

    def columns(self) -> Iterator[str]:
        """Yield the names of the columns that the expression reads."""
        return (node.name for node in self.walk() if node.kind == "column")


def describe(node: Node, quote: str = "'") -> str:
    """Name an expression in short. Arithmetic and conditions go by the columns that they read."""
    if node.kind != "call":
        return f"{quote}{node.value}{quote}"
    if node.calls("("):
        return describe(node.args[0], quote)
    if node.name.islower():
        return f"{node.name}({', '.join(describe(arg, '') for arg in node.args)})"
    return ", ".join(dict.fromkeys(node.columns()))


def quote(name: str) -> str:
    """Write a column's name so that it parses as that name and nothing else."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in ("and", "or", "not")
    if plain and name not in _CONSTANTS:
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"


def _unquote(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1], flags=re.DOTALL)


def tokens_of(text: str) -> list[Token]:
    """Split text into names, strings, numbers and signs."""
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
        spelt = match[kind].removeprefix("survival::")
        tokens.append(Token("sign" if spelt in ("and", "or", "not") else kind, spelt))
        at = match.end()
    return tokens


def join(tokens: list[Token]) -> str:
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


class Reader:
    """Reads expressions off a list of tokens. It raises SyntaxError where they make none."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at = [*tokens, Token("end", "")], 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.at]

    def take(self, *signs: str) -> str:
        """Step over the next token and return it, if it is one of these."""
        if (found := self.ahead.text) not in signs:
            return ""
        self.at += 1
        return found

    def expect(self, sign: str) -> None:
        """Step over a closing bracket or a comma; or with '', check that nothing is left."""
        if self.ahead.text == sign:
            self.at += 1
        elif self.ahead.kind == "end":
            raise SyntaxError("A bracket is never closed.")
        else:
            raise SyntaxError(f"{self.ahead.text!r} is out of place.")

    def expression(self, loosest: int = 0) -> Node:
        """Read operands and operators, as far as these rank at least ``loosest``."""
        start, last = self.at, None
        left = self.operand()
        while self.ahead.text in _BINARY and _BINARY[self.ahead.text][0] >= loosest:
            rank, name = _BINARY[self.take(*_BINARY)]
            if rank == last == _COMPARISON:
                raise SyntaxError("Join two comparisons with &.")
            right = self.expression(rank if rank == _POWER else rank + 1)
            is_chain = rank == last and name in ("And", "Or")
            left = self._call(start, name, (*left.args, right) if is_chain else (left, right))
            last = rank
        return left

    def operand(self) -> Node:
        """Read a constant, a column, a call or a bracket, with any sign before it."""
        start, (kind, spelt) = self.at, self.ahead
        if kind == "end":
            raise SyntaxError("It ends too early.")
        self.at += 1
        if spelt in _UNARY:
            rank, name = _UNARY[spelt]
            return self._call(start, name, (self.expression(rank),))
        if spelt in ("(", "["):
            args, keywords = self._arguments(")" if spelt == "(" else "]")
            is_group = spelt == "(" and len(args) == 1 and not keywords
            return self._call(start, "(" if is_group else "c", args, keywords)
        if kind == "name" and self.take("("):
            function = spelt.rpartition("::")[2].removeprefix("np.")
            return self._call(start, function, *self._arguments(")"))
        if kind == "sign":
            raise SyntaxError(f"{spelt!r} is out of place.")
        if kind == "number":
            return Node("constant", float(spelt.rstrip("L")), text=spelt)
        if kind == "text":
            return Node("constant", _unquote(spelt), text=spelt)
        if spelt in _CONSTANTS:
            return Node("constant", _CONSTANTS[spelt], text=spelt)
        name = _unquote(spelt) if kind == "quoted" else spelt
        return Node("column", name, text=quote(name))

    def _arguments(self, closing: str) -> tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]:
        args: list[Node] = []
        keywords: dict[str, Node] = {}
        while self.ahead.text != closing:
            if self.ahead.kind == "name" and self.tokens[self.at + 1].text == "=":
                if (name := self.ahead.text) in keywords:
                    raise SyntaxError(f"{name}= is given twice.")
                self.at += 2
                keywords[name] = node = self.expression()
                if name in _FLAGS and node.text in ("T", "F"):
                    keywords[name] = Node("constant", node.text == "T", text=node.text)
            else:
                args.append(self.expression())
            if not self.take(","):
                break
        self.expect(closing)
        return tuple(args), tuple(keywords.items())

    def _call(
        self,
        start: int,
        name: str,
        args: tuple[Node, ...],
        keywords: tuple[tuple[str, Node], ...] = (),
    ) -> Node:
        depth = 1 + max((node.depth for node in (*args, *dict(keywords).values())), default=0)
        if depth > _DEEPEST:
            raise RecursionError
        return Node("call", name, args, keywords, join(self.tokens[start : self.at]), depth)


def unreadable(what: str, text: str, error: SyntaxError | RecursionError) -> MstateError:
    """Word the refusal of a formula or an expression."""
    cause = error.msg if isinstance(error, SyntaxError) else "It is nested too deeply."
    return MstateError(
        f"Cannot read the {what} {text[:200]!r}. {cause} "
        "Put a column name with spaces or unusual characters in `backticks`."
    )


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Node:
    """Parse an expression in R's syntax."""
    reader = Reader(tokens_of(text))
    try:
        node = reader.expression()
        reader.expect("")
    except (SyntaxError, RecursionError) as error:
        raise unreadable("expression", text, error) from None
    return node
