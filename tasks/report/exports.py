"""Write a report's tables and plots as files."""

import pandas as pd


def _inert(text: object) -> object:
    """Spreadsheets evaluate a CSV cell that starts with one of these signs, unless it is a number."""
    if (
        not isinstance(text, str)
        or not text.lstrip().startswith(("=", "+", "-", "@"))
        or pd.notna(pd.to_numeric(text, errors="coerce"))
    ):
        return text
    return "'" + text


def safe_csv(frame: pd.DataFrame) -> str:
    """CSV at full precision. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for position, column in safe.items():
        if column.dtype.kind not in "iufb":
            safe[position] = column.map({value: _inert(value) for value in column.dropna().unique()})
    return safe.to_csv(index=False, header=[_inert(str(name)) for name in frame.columns], lineterminator="\n")
