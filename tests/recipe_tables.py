"""Writes the tables of keys in docs/reference/recipes.md with: python tests/recipe_tables.py"""

import json
from pathlib import Path

from nfgrid.settings.recipe import Recipe
from nfgrid.settings.validation import table_model

PAGE = Path(__file__).parents[1] / "docs/reference/recipes.md"
MARK = "<!-- The rest of this page is written by `python tests/recipe_tables.py`. -->\n"

TYPES = {"string": "text", "boolean": "true or false", "object": "table"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def accepted(schema):
    if "anyOf" in schema:
        return " or ".join(accepted(one) for one in schema["anyOf"] if one.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{word}`" for word in schema.get("enum", [schema.get("const")]))
    if "prefixItems" in schema:
        return f"[{', '.join(map(accepted, schema['prefixItems']))}]"
    kind = schema.get("type", "table")
    if kind == "array":
        most = f" of up to {schema['maxItems']}" if "maxItems" in schema else ""
        return f"list{most}: {accepted(schema['items'])}"
    bounds = ", ".join(f"{sign} {schema[key]}" for key, sign in BOUNDS.items() if key in schema)
    return f"{TYPES.get(kind, kind)} {bounds}".strip()


def section(name, model):
    lines = [f"## `[{name}]`", "", model.__doc__.split("\n")[0], ""]
    lines += ["| key | accepts | default | meaning |", "| --- | --- | --- | --- |"]
    for key, schema in model.model_json_schema()["properties"].items():
        field = model.model_fields[key]
        default = schema.get("default")
        shown = "–" if default is None else f"`{json.dumps(default, ensure_ascii=False)}`"
        shown = "required" if field.is_required() else shown
        meaning = (field.description or "").replace("|", "\\|")
        lines.append(f"| `{key}` | {accepted(schema)} | {shown} | {meaning} |")
    return "\n".join(lines) + "\n"


def current_page():
    models = {name: table_model(field.annotation) for name, field in Recipe.model_fields.items()}
    sections = [section(name, model) for name, model in models.items() if model]
    return "\n".join([PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK, *sections])


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
