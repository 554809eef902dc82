"""Random expressions as nested tuples, their text, and their value in one row. Nothing here comes from sppb."""

import math
import operator

from hypothesis import strategies as st

SCHOOLS = ["none", "primary", "secondary", "degree"]
PLACES = ["North", "South East", "18-24"]
SIGNS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}
OF_TWO = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": operator.mod}
OF_ONE = {"ln": math.log, "sqrt": math.sqrt, "abs": abs, "floor": math.floor}


def numbers(depth):
    leaves = st.sampled_from(["a", "b", "x"]).map(lambda name: ("column", name)) | st.tuples(
        st.just("constant"), st.sampled_from([0, 1, 2, -3, 0.5])
    )
    if not depth:
        return leaves
    number, condition = st.deferred(lambda: numbers(depth - 1)), st.deferred(lambda: conditions(depth - 1))
    return st.one_of(
        leaves,
        st.tuples(st.sampled_from([*OF_TWO, "coalesce", "greatest"]), number | condition, number),
        st.tuples(st.sampled_from(list(OF_ONE)), number),
        st.tuples(st.just("case"), condition, number, number),
    )


def conditions(depth):
    leaves = st.one_of(
        st.tuples(st.just("school"), st.sampled_from(list(SIGNS)), st.sampled_from(SCHOOLS)),
        st.tuples(st.just("place"), st.lists(st.sampled_from(PLACES), min_size=1, max_size=2)),
        st.tuples(st.just("single"), st.sampled_from(list(SIGNS))),
        st.just(("column", "flag")),
    )
    if not depth:
        return leaves
    number, condition = st.deferred(lambda: numbers(depth - 1)), st.deferred(lambda: conditions(depth - 1))
    return st.one_of(
        leaves,
        st.tuples(st.sampled_from(list(SIGNS)), number, number),
        st.tuples(st.sampled_from(["and", "or"]), condition, condition),
        st.tuples(st.just("not"), condition),
        st.tuples(st.just("missing"), number),
    )


def text(tree, style):
    """In one of two styles: as R has it, or as SQL has."""
    kind, *parts = tree
    if kind in ("column", "constant"):
        return str(parts[0])
    quote = "'{}'".format if style else str
    if kind == "school":
        return f"school {parts[0]} {quote(parts[1])}"
    if kind == "place":
        return f"place in ({', '.join(map(quote, parts[0]))})"
    if kind == "single":
        return f"single {parts[0]} 0.1"
    inner = [text(part, style) if part[0] in ("column", "constant") else f"({text(part, style)})" for part in parts]
    if kind in ("and", "or"):  # Comparisons bind tighter than these, and need no brackets.
        inner = [f"({text(part, style)})" if part[0] == "or" else text(part, style) for part in parts]
        return f" {kind.upper() if style else {'and': '&', 'or': '|'}[kind]} ".join(inner)
    forms = {"not": "NOT {}" if style else "!{}", "missing": "{} IS NULL" if style else "{} is missing"}
    forms["case"] = "CASE WHEN {} THEN {} ELSE {} END" if style else "if({}, {}, {})"
    if kind in forms:
        return forms[kind].format(*inner)
    return f"{inner[0]} {kind} {inner[1]}" if kind in OF_TWO | SIGNS else f"{kind}({', '.join(inner)})"


def value(tree, row):
    """A number or a truth, or None."""
    kind, *parts = tree
    if kind in ("column", "constant"):
        return row[parts[0]] if kind == "column" else parts[0]
    if kind in ("school", "place", "single"):
        if (cell := row[kind]) is None:
            return None
        if kind == "school":
            return SIGNS[parts[0]](SCHOOLS.index(cell), SCHOOLS.index(parts[1]))
        return cell in parts[0] if kind == "place" else SIGNS[parts[0]](cell, 0.1)
    found = [value(part, row) for part in parts]
    known = [one for one in found if one is not None]
    if kind in ("and", "or"):
        return (kind == "or") if (kind == "or") in known else None if None in found else kind == "and"
    if kind == "case":
        return found[1] if found[0] else found[2]
    if kind in ("missing", "coalesce", "greatest"):
        return not known if kind == "missing" else None if not known else known[0] if kind == "coalesce" else max(known)
    try:
        return None if None in found else (OF_TWO | OF_ONE | SIGNS | {"not": operator.not_})[kind](*found)
    except (ValueError, ZeroDivisionError):
        return None
