"""Data generators, and studies of coverage and efficiency."""

PUBLIC = {
    "Coverage": "tally",
    "coverage_study": "coverage",
    "StatedModel": "population",
    "stated_model": "population",
    "nested_design": "designs",
}
