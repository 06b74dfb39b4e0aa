"""The store's tables, from the definitions that validate them."""

from manual.reference.markdown import code_list, paragraphs, prose
from schemas.analysis_file import analysis_forms
from schemas.results import NOTES


def stored_tables() -> str:
    """Each table, with its columns and the kinds of analysis that write it."""
    forms = analysis_forms()
    tables = {table.name: table for _, settings in forms for table in (NOTES, *settings.tables)}
    parts = []
    for name, table in sorted(tables.items()):
        kinds = [chosen["kind"] for chosen, settings in forms if table in (NOTES, *settings.tables)]
        columns = [f"**`{column}`**" if column in table.key else f"`{column}`" for column in table.columns]
        parts += [
            f"### {name} {{#{name}}}",
            f"{prose(table.description)}. From {code_list(dict.fromkeys(kinds))}.",
            ", ".join(columns),
        ]
    return paragraphs(parts)
