"""Data generators, and studies of coverage and efficiency."""

PUBLIC: dict[str, str] = {}
