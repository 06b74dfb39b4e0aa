"""Expand a formula into its response, fixed terms and random terms, as lme4 does."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

from mlstats.errors import InputError
from mlstats.formula.syntax import Node, parse, truth_words

Term = tuple[Node, ...]  # variables multiplied together; empty for the intercept
_MOST_TERMS = 1_000
_MOST_IDS = 20
_TOO_MANY = f"The formula expands to more than {_MOST_TERMS:,} terms. Use fewer interactions."


@dataclass(frozen=True)
class Members:
    """`mm(places, weights=[...])`: the columns that hold a row's units, and perhaps a weight for each."""

    places: tuple[str, ...]
    weights: tuple[Node, ...]

    @property
    def name(self) -> str:
        """The name of the level."""
        return f"mm({', '.join(self.places)})"

    @property
    def columns(self) -> list[str]:
        """All the columns that it reads."""
        return [*self.places, *(column for weight in self.weights for column in weight.columns())]


@dataclass(frozen=True)
class RandomTerm:
    """`(terms | grouping)`; with `||` the effects are not correlated. With `members`, no column groups."""

    terms: tuple[Term, ...]
    grouping: tuple[str, ...]
    correlated: bool
    members: Members | None = None


@dataclass(frozen=True)
class Formula:
    """A parsed formula; `columns` are all those that it reads."""

    text: str
    response: Node
    fixed: tuple[Term, ...]
    random: tuple[RandomTerm, ...]
    columns: tuple[str, ...]
    group_mean_columns: tuple[str, ...]  # the ids by which it takes group means
    truths: tuple[str, ...] = ()  # its `truth_words`

    @property
    def responses(self) -> dict[str, Node]:
        """The arguments of a response written `cbind(...)`, by name; otherwise the one response."""
        if (self.response.kind, self.response.value) != ("call", "cbind"):
            return {str(self.response): self.response}
        return dict(map(_named_response, self.response.children))

    @property
    def terms(self) -> list[Term]:
        """The fixed terms, then the random ones."""
        return [*self.fixed, *(term for each in self.random for term in each.terms)]

    @property
    def predictors(self) -> list[str]:
        """The columns that the terms read."""
        return list(dict.fromkeys(name for term in self.terms for part in term for name in part.columns()))

    @property
    def memberships(self) -> list[Members]:
        """Each `mm(...)`, once."""
        return list(dict.fromkeys(term.members for term in self.random if term.members))

    def require_plain(self, user: str) -> None:
        """Refuse `cbind()` and `mm()`, for a `user` such as "A meta-analysis"."""
        if len(self.responses) > 1:
            raise InputError(f"{user} takes one response, not {self.response}. Fit each, or use mlstats.fit.")
        if self.memberships:
            raise InputError(
                f"{user} does not take multiple membership, {self.memberships[0].name}. Give each row one "
                "unit, or use mlstats.fit."
            )


def _named_response(node: Node) -> tuple[str, Node]:
    value = node.children[0] if node.kind == "keyword" else node
    if value.kind == "text":
        value = Node("name", value.value)
    return node.value if node.kind == "keyword" else str(value), value


def _read_response(node: Node) -> Node:
    if node.kind == "text":
        return Node("name", node.value)
    if (node.kind, node.value) != ("call", "cbind"):
        return node
    named = dict(map(_named_response, node.children))
    if len(named) < max(2, len(node.children)) or not all(value.columns() for value in named.values()):
        raise InputError(f"{node} needs two or more different responses, as in cbind(written, course).")
    return Node("call", "cbind", tuple(_read_response(child) for child in node.children))


def _read_members(call: Node) -> Members:
    example = "as in (1 | mm(teacher1, teacher2, weights=[share1, share2]))"
    places = [child for child in call.children if child.kind != "keyword"]
    keywords = [child for child in call.children if child.kind == "keyword"]
    names = tuple(dict.fromkeys(place.value for place in places if place.kind in ("name", "text")))
    if not names or len(names) < len(places) or [each.value for each in keywords] not in ([], ["weights"]):
        raise InputError(f"{call} must name different columns of ids, and perhaps their weights, {example}.")
    if not keywords:
        return Members(names, ())
    given = keywords[0].children[0]
    weights = given.children if (given.kind, given.value) == ("call", "cbind") else given.items()
    if len(weights) != len(names):
        raise InputError(f"{call} needs a weight for each of its {len(names)} columns, {example}.")
    return Members(names, tuple(_named_response(weight)[1] for weight in weights))


def _is_random(node: Node) -> bool:
    return node.kind == "brackets" and node.children[0].kind == "binary" and "|" in node.children[0].value


def _bracketed(right: Node) -> Node:
    """Read y ~ 1 | g as y ~ (1 | g), as lme4 does. Beside a sum, that is rarely what is meant."""
    if (
        right.kind == "binary"
        and "|" in right.value
        and all(len(_summands(side)) == 1 for side in right.children)
    ):
        return Node("brackets", "", (right,))
    return right


def _as_ids(node: Node) -> Node:
    """After a bar, factor(g) is g and interaction(a, b) is a:b."""
    if node.kind == "call" and node.value in ("factor", "as.factor") and len(node.children) == 1:
        return _as_ids(node.children[0])
    if node.kind == "call" and node.value == "interaction":
        ids = [_as_ids(child) for child in node.children if (child.kind, child.value) != ("keyword", "drop")]
        return reduce(lambda a, b: Node("binary", ":", (a, b)), ids) if 0 < len(ids) <= _MOST_IDS else node
    if node.kind in ("binary", "brackets"):
        return replace(node, children=tuple(map(_as_ids, node.children)))
    return node


def _distinct(terms: list[Term]) -> list[Term]:
    unique: dict[frozenset[Node], Term] = {}
    for term in terms:
        unique.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    if len(unique) > _MOST_TERMS:
        raise InputError(_TOO_MANY)
    return list(unique.values())


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > 20 * _MOST_TERMS:
        raise InputError(_TOO_MANY)
    return _distinct([a + b for a in left for b in right])


def _expand_power(node: Node) -> list[Term]:
    base = _expand(node.children[0])
    exponent = node.children[1]
    if len(base) < 2 or exponent.kind != "number" or not exponent.value.isdigit():
        raise InputError(f"Write I({node}) for a power. Outside I(), ^ crosses terms, as in (a + b)^2.")
    terms = base
    for _ in range(min(int(exponent.value[:4]), len(base)) - 1):
        terms = _products(terms, base)
    return terms


def _expand(node: Node) -> list[Term]:
    if node.kind in ("name", "call"):
        return [(node,)]
    if node.kind == "text":
        return [(Node("name", node.value),)]
    if node.kind == "brackets" and not _is_random(node):
        return _expand(node.children[0])
    if node.kind == "binary" and node.value == "^":
        return _expand_power(node)
    if node.kind == "binary" and node.value in ("+", "-", "*", ":", "/"):
        left, right = _expand(node.children[0]), _expand(node.children[1])
        if node.value == "+":
            return _distinct(left + right)
        if node.value == "-":
            return [term for term in left if set(term) not in map(set, right)]
        if node.value == "/":
            return _distinct(left + _products([sum(left, ())], right))
        return _distinct((left + right if node.value == "*" else []) + _products(left, right))
    if "|" in str(node):
        raise InputError(f"Add each random term in brackets of its own, as in + (1 | school); found {node}.")
    if node.kind in ("number", "missing"):
        raise InputError(
            f"'{node}' cannot be a term of a formula. For a column of that name, write `{node}`."
        )
    raise InputError(f"'{node}' cannot be a term of a formula. Put arithmetic inside I(), as in I(2 * x).")


def _summands(node: Node) -> list[tuple[bool, Node]]:
    """Flatten a sum into (added, part)."""
    if node.kind == "binary" and node.value in ("+", "-"):
        return [*_summands(node.children[0]), (node.value == "+", node.children[1])]
    if node.kind == "prefix" and node.value in ("+", "-"):
        return [(node.value == "+", node.children[0])]
    return [(True, node)]


def _term_list(parts: list[tuple[bool, Node]]) -> tuple[Term, ...]:
    intercept = True
    terms = list[Term]()
    for added, part in parts:
        if part.kind == "number" and part.value in ("0", "1"):
            intercept = added == (part.value == "1")
        elif added:
            terms = _distinct(terms + _expand(part))
        else:
            removed = [set(term) for term in _expand(part)]
            terms = [term for term in terms if set(term) not in removed]
    return ((),) * intercept + tuple(sorted(terms, key=len))


def _random_terms(bar: Node) -> list[RandomTerm]:
    terms = _term_list(_summands(bar.children[0]))
    groupings = _expand(_as_ids(bar.children[1]))
    if not terms:
        raise InputError(f"({bar}) has no effect in it. Write (1 | ...) for a random intercept.")
    if (bar.children[1].kind, bar.children[1].value) == ("call", "mm"):
        return [RandomTerm(terms, (), bar.value == "|", _read_members(bar.children[1]))]
    if any(variable.kind != "name" for grouping in groupings for variable in grouping):
        raise InputError(
            f"In ({bar}), only columns may follow the bar, as in (1 | school/class), or else one mm() alone, "
            "as in (1 | mm(teacher1, teacher2)) + (1 | school)."
        )
    return [
        RandomTerm(terms, tuple(variable.value for variable in grouping), bar.value == "|")
        for grouping in groupings
    ]


def group_mean_columns(tree: Node) -> Iterator[str]:
    """The columns by which a formula or an expression takes group means."""
    for node in tree.walk():
        if node.kind == "call" and node.value in ("centre", "center", "group_mean"):
            yield from (column for argument in node.children[1:] for column in argument.columns())


def parse_formula(text: str) -> Formula:
    """Parse `response ~ fixed terms + (random terms | grouping)`."""
    if not isinstance(text, str):
        raise InputError("The first argument must be a formula, as in 'read ~ size + (1 | school)'.")
    return _parse_formula(text)


@lru_cache(maxsize=128)
def _parse_formula(text: str) -> Formula:
    tree = parse(text)
    if (tree.kind, tree.value) != ("binary", "~"):
        raise InputError(f"The formula '{text}' needs a response and a ~, as in read ~ size + (1 | school).")
    response = _read_response(tree.children[0])
    parts = _summands(_bracketed(tree.children[1]))
    fixed = _term_list([(added, part) for added, part in parts if not (added and _is_random(part))])
    random = [
        term
        for added, part in parts
        if added and _is_random(part)
        for term in _random_terms(part.children[0])
    ]
    columns = response.columns()
    for term in (*fixed, *(term for each in random for term in each.terms)):
        columns += [column for variable in term for column in variable.columns()]
    columns += [column for each in random for column in each.grouping]
    memberships = list(dict.fromkeys(each.members for each in random if each.members))
    if len({members.name for members in memberships}) < len(memberships):
        raise InputError(
            "Two terms have mm() of the same columns with different weights. Give both the same."
        )
    columns += [column for members in memberships for column in members.columns]
    return Formula(
        text,
        response,
        fixed,
        tuple(random),
        tuple(dict.fromkeys(columns)),
        tuple(group_mean_columns(tree)),
        truth_words(tree),
    )
