"""Complex samples: designs, plausible values, summary tables and weighted multilevel models."""

PUBLIC: dict[str, str] = {
    "SurveyDesign": "design",
    "summary_table": "table",
    "trend_table": "trends",
    "planned_standard_error": "planning",
    "survey_model": "model",
    "SurveyFit": "model_result",
    "efficiency_study": "efficiency",
    "EfficiencyStudy": "efficiency",
}
