"""Complex samples: designs, plausible values, summary tables and weighted multilevel models."""

PUBLIC: dict[str, str] = {
    "SurveyDesign": "design",
    "summary_table": "table",
    "trend_table": "trends",
}
