"""Write formats.md from the table of products: `python docs/formats.py`."""

from collections import defaultdict
from pathlib import Path

from oceanvar.ingest.products import PRODUCTS, Product
from oceanvar.ingest.scales import Scale

INTRODUCTION = """\
# Products

This page is generated from `ingest/products.py: Product` by `python docs/formats.py`.
[Observations](observations.md) says how the files are read.

A file is recognised by the names of its variables, dimensions, groups or columns, in any letter case. It must hold all
the names of one line, and none that follows a `!`. Every row that it matches applies, and then `cf`, which reads any
other file. The first four rows apply alone. A source's `format` names one row instead.

In a flag's name, X is the measurement or coordinate that it is about. [A scale](observations.md#flags) gives way to the
meanings that a file declares, and a list of codes does not.

| `format` | Product | Recognised by | Variables | Flags, and what passes | Checked against |
|---|---|---|---|---|---|
"""


def page() -> str:
    return INTRODUCTION + "".join(map(row, PRODUCTS.values()))


def row(product: Product) -> str:
    marks = "<br>".join(f"`{each.strip()}`" for each in product.marks.split(",") if each)
    variables = [
        f"{role}: {quoted((field.names + ' ' + field.standard_names).split())}"
        + (f", with the error {quoted(field.errors.split())}" if field.errors else "")
        for role, field in product.fields.items()
        if field.names
    ]
    variables += [f"`{name}` is in {units}" for name, units in product.units.items()]
    if product.time != "CF":
        variables.append(f"time: {product.time}")
    flags = defaultdict(list)
    for rules in (*(field.flags for field in product.fields.values()), product.flags):
        for name, rule in rules.items():
            flags[passes(rule)].append(name.format("X"))
    rules = "<br>".join(f"{quoted(dict.fromkeys(names))}: {rule}" for rule, names in flags.items())
    cells = (
        f"`{product.name}`",
        product.title,
        marks,
        "<br>".join(variables),
        rules,
        product.checked_against,
    )
    return f"| {' | '.join(cells)} |\n"


def passes(rule: str | Scale | None) -> str:
    if isinstance(rule, Scale):
        return f"{', '.join(rule.good_codes)} ({rule.name})"
    return rule or "by their meanings"


def quoted(names) -> str:
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
