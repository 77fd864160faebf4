"""The schema as Markdown. Run from the checkout, this module refreshes docs/reference/stores.md."""

from pathlib import Path

from nfgrid.store.contents import KINDS
from nfgrid.store.schema import Variable

_BEGIN, _END = "<!-- begin generated tables -->", "<!-- end generated tables -->"


def _row(variable: Variable) -> str:
    name = f"`{variable.name}`" + ("" if variable.required else " (optional)")
    cells = (name, ", ".join(variable.dims), variable.dtype, variable.units, variable.description)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def tables() -> str:
    """A section for each kind of store, with a table for each distinct group."""
    lines: list[str] = []
    shown: dict[tuple[Variable, ...], str] = {}
    for kind, groups in KINDS.items():
        lines += [f"### A {kind} store", ""]
        for group in groups:
            optional = "" if group.required else " (optional)"
            heading = f"**`{group.name}`**{optional}. {group.description}"
            if group.variables in shown:
                lines += [f"{heading} Its variables are those of {shown[group.variables]}.", ""]
                continue
            shown[group.variables] = f"`{group.name}` in a {kind} store"
            lines += [heading, "", "| variable | dimensions | type | units | meaning |"]
            lines += ["| --- " * 5 + "|", *map(_row, group.variables), ""]
    return "\n".join(lines)


def refreshed(page: str) -> str:
    """The page with current tables between its markers."""
    return f"{page[: page.index(_BEGIN)]}{_BEGIN}\n\n{tables()}\n{page[page.index(_END) :]}"


if __name__ == "__main__":
    path = Path("docs/reference/stores.md")
    path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
