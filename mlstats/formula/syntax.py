"""The grammar shared by formulas and expressions, with R's precedence."""

import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal

from mlstats.errors import InputError

MOST_CHARACTERS = 20_000
_MOST_DEPTH = 40
_MOST_HEIGHT = 250

_TOKEN = re.compile(
    r"""(?P<date>[0-9]{4}-[01][0-9]-[0-3][0-9](?![0-9.]))
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?:L\b)?
      | (?:(?:base|stats|splines|lme4|MASS|dplyr)::)?(?P<name>[^\W\d][\w.]*)
      | `(?P<quoted>[^`]+)`
      | "(?P<text>[^"]*)" | '(?P<text2>[^']*)'
      | (?P<symbol>\|\||&&|\*\*|%in%|%/%|%%|[<>=!]=|[-+*/^:~|&!()\[\],=<>])""",
    re.VERBOSE,
)
_WORDS = {"and", "or", "not", "in"}
_SYNONYMS = {"**": "^", "&": "and", "&&": "and", "!": "not", "%in%": "in"}
_COMPARISONS = {"==", "!=", "<", "<=", ">", ">=", "in", "not in"}
_POWER = {"~": 1, "|": 2, "||": 2, "or": 3, "and": 4, "+": 7, "-": 7, "*": 8, "/": 8, ":": 9, "^": 11}
_POWER |= dict.fromkeys(_COMPARISONS, 6) | {"%%": 9, "%/%": 9}
_PREFIX_POWER = {"not": 5, "-": 10, "+": 10}
_TRUTHS = {"TRUE": "1", "True": "1", "true": "1", "FALSE": "0", "False": "0", "false": "0"}
_SWITCHES = ("raw", "center", "centre", "scale", "right", "include.lowest", "ordered", "drop", "na.rm")
_MOST_IN_RANGE = 1_000
_NOT_ALLOWED = {
    ".": "list the columns, since '.' for all the others is not allowed",
    "$": "name a column alone, since '$' is not allowed",
}


@dataclass(frozen=True)
class Node:
    """A piece of syntax.

    `kind` is number, missing, name, text, word (such as contr.sum), list, brackets, call, keyword, prefix or
    binary. `value` is the literal as typed, the column, the function, the argument's name or the operator.
    """

    kind: str
    value: str
    children: tuple["Node", ...] = ()
    height: int = field(default=0, compare=False)
    spelling: str = field(default="", compare=False)  # of a 1 or 0 that was written as true or false

    def __hash__(self) -> int:
        return hash((self.value, self.children)) if self.children else hash(self.value)

    def __str__(self) -> str:
        if self.kind == "name":
            return self.value
        as_typed = self.value == "scale" or (self.kind == "keyword" and self.value != "raw")
        parts = [(as_typed and child.spelling) or str(child) for child in self.children]
        match self.kind:
            case "text":
                return f'"{self.value}"'
            case "list":
                return f"[{', '.join(parts)}]"
            case "call" | "brackets":
                return f"{self.value}({', '.join(parts)})"
            case "keyword":
                return f"{self.value}={parts[0]}"
            case "prefix":
                return f"not {parts[0]}" if self.value == "not" else self.value + parts[0]
            case "binary":
                return (self.value if self.value in "^:" else f" {self.value} ").join(parts)
        return self.value

    def walk(self) -> Iterator["Node"]:
        """Yield this node and everything inside it, in reading order."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.children))

    def items(self) -> tuple["Node", ...]:
        """The members of a list written [1, 2], c(1, 2), 1:4 or seq(0, 9, 3); anything else is alone."""
        if self.kind == "list" or (self.kind, self.value) == ("call", "c"):
            return tuple(item for child in self.children for item in child.items())
        if (self.kind, self.value) in (("binary", ":"), ("call", "seq")):
            return _range(self) or (self,)
        return (self,)

    def columns(self) -> list[str]:
        """The column names that appear, each once."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))


def _range(node: Node) -> tuple[Node, ...]:
    """The numbers of from:to or seq(from, to, by), or none if it is not such a range."""
    ends = [str(child).removeprefix("by=") for child in node.children]
    try:
        start, stop, step = map(Decimal, ends if len(ends) == 3 else [*ends, "1"])
        count = (stop - start) // step + 1
        if node.columns() or not 0 < count <= _MOST_IN_RANGE:
            return ()
        return tuple(Node("number", str(start + step * place)) for place in range(int(count)))
    except (ValueError, ArithmeticError):
        return ()


def _takes_truth(kind: str, value: str, position: int, siblings: tuple[Node, ...]) -> bool:
    """Whether true or false makes sense as this child. Anywhere else the word can only be a column."""
    if kind == "binary" and value in ("==", "!="):
        return position == 1 or bool(siblings[1].columns())
    if kind == "call":
        return value == "c" or (position > 0 and value not in ("group_mean", "centre", "center"))
    if kind == "keyword":
        return value not in ("x", "by")
    return kind == "list" or (kind == "binary" and value in ("and", "or"))


def _in_context(kind: str, value: str, position: int, siblings: tuple[Node, ...]) -> Node:
    """Tell columns from the words of R that are spelt like them, by where they stand."""
    child = siblings[position]
    if child.spelling and not _takes_truth(kind, value, position, siblings):
        return Node("name", child.spelling)
    if child.kind != "name":
        return child
    if kind == "keyword" and value in _SWITCHES and child.value in ("T", "F"):
        return Node("number", "1" if child.value == "T" else "0", spelling=child.value)
    if (kind, value) in (("keyword", "contr"), ("keyword", "contrasts")):
        return Node("word", child.value)
    if kind == "call" and value in ("C", "factor") and position > 0:
        return Node("word", child.value)
    return child


def _with_infinity(item: Node) -> Node:
    """In a list, Inf is a number."""
    if item == Node("name", "Inf"):
        return Node("number", "Inf")
    if item.kind == "prefix":
        return replace(item, children=(_with_infinity(item.children[0]),))
    return item


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = [*self._scan(), ("end", "", len(source))]
        self.at = 0

    def _scan(self) -> Iterator[tuple[str, str, int]]:
        position = 0
        among_terms = False
        opened: list[bool] = []  # for each open bracket, whether it holds a function's arguments
        kind = ""
        while position < len(self.source):
            if self.source[position].isspace():
                position += 1
                continue
            match = _TOKEN.match(self.source, position)
            if match is None:
                found = self.source[position]
                problem = _NOT_ALLOWED.get(found, f"'{found}' is not allowed")
                raise self._error("a quote is not closed" if found in "`'\"" else problem, position)
            follows_name = kind == "name"
            kind = str(match.lastgroup)
            value = match[kind]
            if kind == "date":
                raise InputError(f'Put a date in quotes: "{value}". To subtract, put spaces round each -.')
            if kind == "name" and value in _WORDS:
                kind = "symbol"
            if kind == "symbol":
                among_terms |= value == "~"
                if value == "(":
                    opened.append(follows_name)
                elif value == ")":
                    del opened[-1:]
                nests = value == "%in%" and among_terms and not any(opened)  # as in class %in% school
                value = ":" if nests else _SYNONYMS.get(value, value)
            yield kind.removesuffix("2"), value, position
            position = match.end()

    def _error(self, problem: str, position: int | None = None) -> InputError:
        position = self.tokens[self.at][2] if position is None else position
        near = self.source[max(0, position - 30) : position + 30]
        return InputError(
            f"Cannot read '{near}': {problem} at character {position + 1}. "
            "Put a column name with spaces or signs in backticks: `reading score`."
        )

    def _sees(self, symbol: str, ahead: int = 0) -> bool:
        return self.tokens[min(self.at + ahead, len(self.tokens) - 1)][:2] == ("symbol", symbol)

    def _takes(self, symbol: str) -> bool:
        found = self._sees(symbol)
        self.at += found
        return found

    def _node(self, kind: str, value: str, *children: Node) -> Node:
        height = 1 + max((child.height for child in children), default=0)
        if height > _MOST_HEIGHT:
            raise InputError(f"A formula or expression may chain at most {_MOST_HEIGHT} terms.")
        if kind == "list" or (kind, value) == ("call", "c"):
            children = tuple(map(_with_infinity, children))
        children = tuple(_in_context(kind, value, position, children) for position in range(len(children)))
        return Node(kind, value, children, height)

    def whole(self) -> Node:
        node = self._expression(0, 0)
        kind, value, _ = self.tokens[self.at]
        if kind != "end":
            raise self._error("write == to compare" if value == "=" else f"unexpected '{value}'")
        return node

    def _expression(self, power: int, depth: int) -> Node:
        if depth > _MOST_DEPTH:
            raise self._error(f"more than {_MOST_DEPTH} levels of nesting")
        left = self._operand(depth + 1)
        while True:
            kind, symbol, _ = self.tokens[self.at]
            if self._sees("not") and self._sees("in", 1):
                symbol = "not in"
            if kind != "symbol" or _POWER.get(symbol, 0) <= power:
                return left
            if symbol in _COMPARISONS and left.kind == "binary" and left.value in _COMPARISONS:
                raise self._error("join two comparisons with 'and'")
            self.at += len(symbol.split())
            right = self._expression(_POWER[symbol] - (symbol == "^"), depth + 1)
            left = self._node("binary", symbol, left, right)

    def _operand(self, depth: int) -> Node:
        kind, value, _ = self.tokens[self.at]
        if kind == "end" or (kind == "symbol" and value not in ("(", "[", *_PREFIX_POWER)):
            raise self._error("something is missing" + (f" before '{value}'" if value else ""))
        self.at += 1
        if kind == "name" and self._takes("("):
            return self._node("call", value, *self._arguments(")", depth))
        if kind == "name" and value in _TRUTHS:
            return Node("number", _TRUTHS[value], spelling=value)
        if kind == "name" and value == "NA":
            return Node("missing", value)
        if kind != "symbol":
            return Node("name" if kind == "quoted" else kind, value)
        if value == "[":
            return self._node("list", "", *self._arguments("]", depth))
        if value == "(":
            inner = self._expression(0, depth)
            if not self._takes(")"):
                raise self._error("expected ')'")
            return self._node("brackets", "", inner)
        return self._node("prefix", value, self._expression(_PREFIX_POWER[value], depth))

    def _arguments(self, closing: str, depth: int) -> list[Node]:
        arguments: list[Node] = []
        while not self._takes(closing):
            if arguments and not self._takes(","):
                raise self._error(f"expected ',' or '{closing}'")
            kind, value, _ = self.tokens[self.at]
            if kind == "name" and closing == ")" and self._sees("=", 1):
                self.at += 2
                arguments.append(self._node("keyword", value, self._expression(0, depth)))
            else:
                arguments.append(self._expression(0, depth))
        return arguments


def truth_words(tree: Node) -> tuple[str, ...]:
    """Each true or false, as spelt, that stands where a column could."""
    places = (node for node in tree.walk() if node.kind != "keyword")
    return tuple(child.spelling for node in places for child in node.children if child.spelling)


def refuse_doubtful_truths(words: Iterable[str], columns: Container[str]) -> None:
    """Refuse one of `truth_words` if the data has a column of that name."""
    for word in words:
        if word in columns:
            raise InputError(
                f"'{word}' may be the column of that name or the truth value. Write `{word}` for the "
                f"column, or {_TRUTHS[word]} for the value."
            )


def parse(source: str) -> Node:
    """Parse a formula or an expression."""
    if not isinstance(source, str):
        raise InputError(f"A formula or expression must be text, not {type(source).__name__}.")
    if len(source) > MOST_CHARACTERS:
        raise InputError(f"A formula or expression may have at most {MOST_CHARACTERS:,} characters.")
    return _Parser(source).whole()
