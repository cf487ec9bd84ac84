"""A right side expanded into terms by patsy's rules, with checks for size and ineffective parts."""

from __future__ import annotations

import math
from collections.abc import Iterator

from patsy.desc import Evaluator, IntermediateExpr, Term
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from crr._base.errors import DataError, quoted
from crr._base.notes import warn
from crr._data.formula.syntax.hints import syntax_advice
from crr._data.limits import MOST_PARAMS, check_length, check_terms

_MOST_PRODUCTS = 100 * MOST_PARAMS


def expand(formula: str, right: str) -> tuple[list[Term], list[tuple[str, str]]]:
    """The terms of ``right``, and the pairs of factors that it writes as a / b."""
    check_length(right, "The formula")
    try:
        expansion = _Expansion(parse_formula(right))
    except DataError:
        raise
    except Exception as error:  # patsy lets the tokenizer's own errors through
        advice = syntax_advice(right) or (
            "Write it like 'y1 + y2 ~ age + sex', with Q('body mass') for a name with spaces and "
            "I(2 * age) for arithmetic."
        )
        raise DataError(
            f"The formula {quoted(formula)} cannot be read: {getattr(error, 'message', error)}. "
            f"{advice}"
        ) from error
    for message in dict.fromkeys(expansion.warnings):
        warn(message)
    return expansion.terms, expansion.nested


class _Expansion(Evaluator):
    """Works from the leaves up, so that no step is large and a long sum does not recurse."""

    def __init__(self, tree: ParseNode) -> None:
        super().__init__()
        self.evaluated: dict[int, IntermediateExpr] = {}
        self.warnings: list[str] = []
        self.nested: list[tuple[str, str]] = []
        nodes = list(_walk(tree))
        check_terms(sum(node.type == "PYTHON_EXPR" for node in nodes))
        for node in reversed(nodes[1:]):
            if node.type != "NUMBER":  # a power, or else an error that its operator will raise
                self._step(node)
        self.terms = super().eval(tree, require_evalexpr=False).rhs_termlist
        check_terms(len(self.terms))

    def eval(self, tree: ParseNode, require_evalexpr: bool = True) -> IntermediateExpr:
        return self.evaluated[id(tree)] if id(tree) in self.evaluated else super().eval(tree)

    def _step(self, node: ParseNode) -> None:
        if len(node.args) == 2 and node.type != "~":
            left = self.eval(node.args[0]).terms
            if node.type == "**":
                self._check_power(node, left)
            else:
                self._check_pair(node, left, self.eval(node.args[1]).terms)
        self.evaluated[id(node)] = value = super().eval(node)
        check_terms(len(value.terms))

    def _check_power(self, node: ParseNode, terms: tuple[Term, ...]) -> None:
        written = node.args[1].token.extra if node.args[1].type == "NUMBER" else ""
        power = int(written) if written.isdigit() else 1
        if len(terms) == 1 and power > 1:
            self._note_no_column(node, "** crosses terms with one another, and is not a power")
        power = min(power, len(terms))
        factors = {factor for term in terms for factor in term.factors}
        count, most = 0, 2 ** len(factors) - 1
        for size in range(1, power + 1):
            count = min(count + math.comb(len(terms), size), most)
            check_terms(count)
        if count * len(terms) * (power - 1) > _MOST_PRODUCTS:
            raise DataError(f"{quoted(_text(node))} has too many products. Lower the power.")

    def _check_pair(self, node: ParseNode, left: tuple[Term, ...], right: tuple[Term, ...]) -> None:
        if node.type == "+":
            # A term that also comes out of a product, as in a + a * b, is an ordinary way to write.
            last = node.args[1]
            if last.type == "PYTHON_EXPR" and right[0] in left and _in_sum(node.args[0], last):
                self.warnings.append(
                    f"The term {_text(last)} is in the formula twice, and is fitted once. Check "
                    "whether another was meant."
                )
        elif node.type == "-":
            if right and not set(left) & set(right):
                self.warnings.append(
                    f"In a formula, - takes a term out, and {_text(node.args[1])} is not among "
                    "those before it, so it does nothing. For a difference, write I(a - b)."
                )
        elif not (left and right):
            self._note_no_column(node, f"{node.type} joins terms, and is not arithmetic")
        elif len(left) == len(right) == 1:
            if shared := set(left[0].factors) & set(right[0].factors):
                name = min(factor.code for factor in shared)
                self.warnings.append(
                    f"In a formula, {name} crossed with itself is {name}, so {_text(node)} adds no "
                    f"square. For that, write I({name}**2)."
                )
            elif node.type == "/" and len(left[0].factors) == len(right[0].factors) == 1:
                self.nested.append((left[0].factors[0].code, right[0].factors[0].code))
        elif node.type != "/" and len(left) * len(right) > _MOST_PRODUCTS:
            check_terms(len(left) * len(right))

    def _note_no_column(self, node: ParseNode, rule: str) -> None:
        self.warnings.append(
            f"In a formula, {rule}, so {_text(node)} adds no column of its own. For arithmetic, "
            f"write I({_text(node)})."
        )


def _walk(tree: ParseNode) -> Iterator[ParseNode]:
    """Every node, each before those below it, and the right operand first."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        stack += node.args


def _in_sum(node: ParseNode, factor: ParseNode) -> bool:
    """Whether a factor stands by itself in a sum."""
    while node.type == "+" and len(node.args) == 2:
        if node.args[1].type == "PYTHON_EXPR" and _text(node.args[1]) == _text(factor):
            return True
        node = node.args[0]
    return bool(node.type == "PYTHON_EXPR" and _text(node) == _text(factor))


def _text(node: ParseNode) -> str:
    text = node.origin.relevant_code()
    # patsy leaves an operand's brackets out of its place in the text.
    extra = text.count(")") - text.count("(")
    return str("(" * extra + text + ")" * -extra)
