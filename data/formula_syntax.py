"""Parse a covariate formula into terms.

Formulas arrive inside other people's files, so this grammar is all that they can say. No part of
a formula is ever handed to Python to evaluate.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from wearout.data import limits
from wearout.data.errors import InputError, quoted

FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "I": np.positive,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[^\W\d][\w.]*|`[^`]+`"
_TOKEN = re.compile(rf"""{_NUMBER}|{_NAME}|"[^"]*"|'[^']*'|\*\*|\S""")

# One step of a calculation in postfix order: a number, a column's name, or a function with the
# count of its arguments.
type Step = float | str | tuple[Callable[..., np.ndarray], int]


@dataclass(frozen=True)
class Factor:
    """A column, or a calculation on columns, with the `label` that it is shown by."""

    label: str
    steps: tuple[Step, ...] = field(compare=False)

    @property
    def columns(self) -> list[str]:
        return [step for step in self.steps if isinstance(step, str)]

    @property
    def bare(self) -> bool:
        """Whether it is just a column, and so may be a category."""
        return len(self.steps) == 1

    def evaluate(self, numbers: Callable[[str], np.ndarray]) -> np.ndarray:
        """Its values, given the `numbers` of each column. NaN and infinity pass in silence."""
        stack: list[np.ndarray] = []
        for step in self.steps:
            if isinstance(step, tuple):
                function, count = step
                with np.errstate(all="ignore"):
                    stack[-count:] = [function(*stack[-count:])]
            else:
                stack.append(numbers(step) if isinstance(step, str) else np.asarray(step))
        return stack[0]


type Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Formula:
    """The terms, and the columns marked by C() with the reference level of each, if chosen."""

    terms: tuple[Term, ...]
    categories: dict[str, str | None]

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))


def parse(formula: str | None) -> Formula:
    """Parse `formula`. None and "" have no terms."""
    if formula is not None and not isinstance(formula, str):
        raise InputError(
            f'covariates must be a formula such as "material + log(size)", not {quoted(formula)}.'
        )
    text = formula or ""
    limits.check_limit("characters in the formula", len(text), limits.MAX_FORMULA_CHARACTERS)
    return _Parser(text).formula()


def _unique(terms: list[Term]) -> list[Term]:
    found: dict[frozenset[Factor], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    count = len(found.keys() - {frozenset()})
    limits.check_limit("terms in the formula", count, limits.MAX_FORMULA_TERMS, "Use fewer.")
    return list(found.values())


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = ["**" if token == "^" else token for token in _TOKEN.findall(text)]
        self._at = self._depth = 0
        self._categories: dict[str, str | None] = {}

    def formula(self) -> Formula:
        self._accept("~")
        terms = self._sum() if self._next else []
        if self._next:
            raise self._unexpected()
        return Formula(tuple(term for term in terms if term), self._categories)

    @property
    def _next(self) -> str:
        return self._tokens[self._at] if self._at < len(self._tokens) else ""

    def _accept(self, *tokens: str) -> str:
        token = self._next if self._next in tokens else ""
        self._at += bool(token)
        return token

    def _take(self, pattern: str) -> str:
        if not re.fullmatch(pattern, token := self._next):
            raise self._unexpected()
        self._at += 1
        return token

    def _error(self, cause: str) -> InputError:
        return InputError(f"The formula {quoted(self._text)} {cause}")

    def _unexpected(self) -> InputError:
        found = f"has {quoted(self._next)} where it is not allowed" if self._next else "ends early"
        return self._error(
            f"{found}. Join terms with +, : or *, put arithmetic inside I(), and put backticks "
            "round a column name with spaces or signs, as in `Pipe size`."
        )

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        limits.check_limit(
            "levels of nesting in the formula", self._depth, limits.MAX_FORMULA_DEPTH
        )
        yield
        self._depth -= 1

    def _sum(self) -> list[Term]:
        terms = self._crossing()
        while sign := self._accept("+", "-"):
            more = self._crossing()
            if sign == "+":
                terms = _unique(terms + more)
            elif () in more:
                raise self._error("removes the intercept, which belongs to the model. Drop '- 1'.")
            else:
                terms = [term for term in terms if set(term) not in map(set, more)]
        return terms

    def _crossing(self) -> list[Term]:
        terms = self._interaction()
        while self._accept("*"):
            more = self._interaction()
            terms = _unique(terms + more + [a + b for a in terms for b in more])
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._group()
        while self._accept(":"):
            more = self._group()
            terms = _unique([a + b for a in terms for b in more])
        return terms

    def _group(self) -> list[Term]:
        if self._accept("("):
            with self._nested():
                terms = self._sum()
            self._take(r"\)")
            return terms
        if self._accept("1"):
            return [()]
        if self._next == "0":
            raise self._error("removes the intercept, which belongs to the model. Drop the 0.")
        start = self._at
        if self._tokens[start : start + 2] == ["C", "("]:
            return [(self._category(),)]
        steps = self._column_or_call()
        label = "".join(
            f" {token} " if token in "+-" and before not in "(*/**" else token.strip("`")
            for before, token in zip(
                ["(", *self._tokens[start:]], self._tokens[start : self._at], strict=False
            )
        )
        factor = Factor(label, tuple(steps))
        if not factor.columns:
            raise self._error(f"has the term {quoted(label)}, which names no column.")
        return [(factor,)]

    def _category(self) -> Factor:
        """C(x), C(x, ref="PVC"), or as other libraries write it, C(x, Treatment("PVC"))."""
        self._at += 2
        name, reference = self._take(_NAME).strip("`"), None
        if self._accept(","):
            if wrapped := self._accept("Treatment", "contr.treatment"):
                self._take(r"\(")
            if self._accept("ref", "reference", "base"):
                self._take("=")
            reference = self._take(rf""""[^"]*"|'[^']*'|{_NUMBER}|{_NAME}""")
            reference = reference[1:-1] if reference[0] in "\"'`" else reference
            if wrapped:
                self._take(r"\)")
        self._take(r"\)")
        earlier = self._categories.get(name)
        if None not in (earlier, reference) and earlier != reference:
            raise self._error(f"gives {quoted(name)} two reference levels. Choose one.")
        self._categories[name] = earlier if reference is None else reference
        return Factor(name, (name,))

    def _column_or_call(self) -> list[Step]:
        name = self._take(_NAME)
        if not self._accept("("):
            return [name.strip("`")]
        if name not in FUNCTIONS:
            raise self._error(
                f"calls {quoted(name)}, which is not allowed there. The functions are "
                f"{', '.join(FUNCTIONS)}, and C round a column. If that is part of a column's "
                "name, put backticks round the whole name."
            )
        return [*self._bracketed(), (FUNCTIONS[name], 1)]

    def _bracketed(self) -> list[Step]:
        steps = self._product()
        while sign := self._accept("+", "-"):
            steps += [*self._product(), (_OPERATORS[sign], 2)]
        self._take(r"\)")
        return steps

    def _product(self) -> list[Step]:
        steps = self._power()
        while sign := self._accept("*", "/"):
            steps += [*self._power(), (_OPERATORS[sign], 2)]
        return steps

    def _power(self) -> list[Step]:
        with self._nested():
            if self._accept("-"):
                return [*self._power(), (np.negative, 1)]
            if self._accept("("):
                steps = self._bracketed()
            elif re.fullmatch(_NUMBER, self._next):
                steps = [float(self._take(_NUMBER))]
            else:
                steps = self._column_or_call()
            return [*steps, *self._power(), (np.power, 2)] if self._accept("**") else steps
