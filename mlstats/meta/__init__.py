"""Standardisation of studies, and meta-analysis."""

PUBLIC = {
    "MetaAnalysis": "result",
    "PupilStudy": "pupils",
    "Standardised": "standardisation",
    "meta_analysis": "pooling",
    "pupil_study": "pupils",
    "standardise": "standardisation",
}
