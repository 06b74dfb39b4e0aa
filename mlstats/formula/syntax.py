"""The grammar shared by formulas and expressions, with R's precedence."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mlstats.errors import InputError

MOST_CHARACTERS = 20_000
_MOST_DEPTH = 40
_MOST_HEIGHT = 250

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*)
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


@dataclass(frozen=True)
class Node:
    """A piece of syntax.

    `kind` is number, missing, name, text, list, brackets, call, keyword, prefix or binary. `value` is
    the literal as typed, the column, the function, the argument's name or the operator.
    """

    kind: str
    value: str
    children: tuple["Node", ...] = ()
    height: int = field(default=0, compare=False)

    def __str__(self) -> str:
        parts = [str(child) for child in self.children]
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
        """The members of a list written [1, 2] or c(1, 2); anything else is a list of one."""
        return self.children if self.kind == "list" or (self.kind, self.value) == ("call", "c") else (self,)

    def columns(self) -> list[str]:
        """The column names that appear, each once."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = [*self._scan(), ("end", "", len(source))]
        self.at = 0

    def _scan(self) -> Iterator[tuple[str, str, int]]:
        position = 0
        while position < len(self.source):
            if self.source[position].isspace():
                position += 1
                continue
            match = _TOKEN.match(self.source, position)
            if match is None:
                found = self.source[position]
                problem = "a quote is not closed" if found in "`'\"" else f"'{found}' is not allowed"
                raise self._error(problem, position)
            kind = str(match.lastgroup)
            value = match[kind]
            if kind == "name" and value in _WORDS:
                kind = "symbol"
            if kind == "symbol":
                value = _SYNONYMS.get(value, value)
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
        if kind == "name" and value in ("TRUE", "True", "true", "FALSE", "False", "false"):
            return Node("number", "1" if value.lower() == "true" else "0")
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


def parse(source: str) -> Node:
    """Parse a formula or an expression."""
    if not isinstance(source, str):
        raise InputError(f"A formula or expression must be text, not {type(source).__name__}.")
    if len(source) > MOST_CHARACTERS:
        raise InputError(f"A formula or expression may have at most {MOST_CHARACTERS:,} characters.")
    return _Parser(source).whole()
