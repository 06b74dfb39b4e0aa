"""The keys that say how a data file is written, and how its columns are read."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from mlstats.io.redaction import without_credentials
from mlstats.settings import Settings, one_or_more, refuse

Row = Annotated[int, Field(ge=1, strict=True)]
Format = Literal["csv", "fixed", "excel", "parquet", "spss", "stata", "sas", "r"]


class FileForm(Settings):
    """How a data file is written."""

    format: Format | None = None
    """Needed only if the file's name suggests another format; csv is any delimited text."""
    encoding: str | None = None
    """The code page, such as windows-1254."""
    delimiter: str | None = None
    """One character, or tab or space."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two, spaces and apostrophes may separate thousands."""
    header_row: Row | None = None
    """The row that holds the column names."""
    last_row: Row | None = None
    """The last row of the table, if totals or other tables follow."""
    summary_rows: Literal["drop", "keep"] | None = None
    """What becomes of rows that seem to hold totals or means of the others; by default they are refused."""
    sheet: str | None = None
    """The name of a workbook's sheet."""
    object: str | None = None
    """The name of a data frame in an R file."""
    catalog: str | None = None
    """A SAS catalogue (.sas7bcat) of value labels, relative to the data file."""
    layout: dict[str, tuple[Row, Row] | tuple[Row, Row, Annotated[int, Field(ge=0, le=15)]]] | None = Field(
        None, min_length=1
    )
    """For fixed-width text, each column's [first, last] character, or [first, last, implied decimals]."""
    layout_unit: Literal["characters", "bytes"] | None = None
    """What the layout counts, where a letter takes several bytes; by default as the lines' lengths show."""

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise refuse(f"there is no encoding '{name}'. Examples are utf-8 and windows-1254.") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_a_delimiter(cls, given: str | None) -> str | None:
        sign = {"tab": "\t", "\\t": "\t", "space": " "}.get(given or "", given)
        if sign is not None and (len(sign) != 1 or not sign.isascii() or sign in '"\r\n\0'):
            raise refuse("must be one character, such as ';', or the word tab or space.")
        return sign

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.format and (self.format == "fixed") != bool(self.layout):
            raise refuse(
                "format: fixed and layout go together, as in layout: {school: [1, 4], read: [5, 9]}."
            )
        for name, (first, last, *_) in (self.layout or {}).items():
            if not first <= last <= 1_000_000:
                raise refuse(f"in layout, '{name}' must be [first, last] character, not [{first}, {last}].")
        if self.last_row and self.last_row <= (self.header_row or 0):
            raise refuse("last_row must come after header_row.")
        return self


Value = bool | float | str
_SPELT = re.compile(r"-?[0-9]+\.[0-9]*[1-9]0+|[0-9]+[eE][0-9]+|-?[0-9]{16,}")


def is_spelt(value: object) -> bool:
    """Whether text is a number that may be a label, and would lose its spelling: 1.10, 3E5, or 17 digits."""
    return isinstance(value, str) and bool(_SPELT.fullmatch(value))


def as_number(value: Value) -> Value:
    """What a code means in a column of numbers."""
    return float(value) if is_spelt(value) else value


class Range(Settings):
    """The numbers from `min` to `max`, both included."""

    min: float | None = None
    """The least; by default there is none."""
    max: float | None = None
    """The greatest; by default there is none."""

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.min is None and self.max is None:
            raise refuse("a range needs min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise refuse("min is above max.")
        return self


MissingCodes = Annotated[list[float | str | Range], one_or_more(float | str | Range)]


class ColumnRules(Settings):
    """How one column is read, and what it must satisfy."""

    type: Literal["number", "integer", "category", "date", "duration"] | None = None
    """By default, found from the values and their labels."""
    date_format: str | None = Field(default=None, max_length=60)
    """How text gives a date, as in %d/%m/%Y; or a duration in two parts, as %H:%M or %M:%S."""
    missing: MissingCodes = Field(default_factory=list)
    """Codes that are missing: numbers, words, or ranges such as {min: 990}."""
    value_labels: dict[Value, str] = Field(default_factory=dict)
    """What each code means; these replace the file's labels for the same codes."""
    recode: dict[Value, Value | None] = Field(default_factory=dict)
    """A new value for each code or label; null makes it missing."""
    min: float | None = None
    """The least value allowed."""
    max: float | None = None
    """The greatest value allowed."""
    values: list[Value] | None = None
    """The values allowed. For a category, also their order, the reference first."""
    required: bool = False
    """No value may be missing."""
    level: str | None = None
    """The column is constant within each unit of this level."""
    label: str | None = None
    """What tables and plots call the column; by default the file's label."""

    @property
    def numeric(self) -> bool:
        """Whether the rules ask for numbers."""
        bounded = self.min is not None or self.max is not None
        return self.type in ("number", "integer") or (bounded and self.type is None)


def _as_typed(path: str) -> str:
    if any(character < " " for character in path):
        raise refuse(
            "in double quotes, \\ starts an escape. Put the path in single quotes, or write it with /."
        )
    return path


Location = Annotated[str, Field(min_length=1), AfterValidator(_as_typed)]


_NO_RULES = ColumnRules()


class DataFiles(FileForm):
    """Where a data set is, and how its columns are read."""

    path: Location | Annotated[list[Location], Field(min_length=1)]
    """A file, URL or pattern, or a list of them; relative to the analysis file. example:star is bundled."""
    file_column: str | None = None
    """A new column with the name of each row's file."""
    missing: MissingCodes = Field(default_factory=list)
    """Codes that are missing in every column but the ids."""
    columns: dict[str, ColumnRules] = Field(default_factory=dict)
    """Rules for columns, by name or by a pattern such as PV*READ."""

    def rules_for(self, column: str) -> ColumnRules:
        """A column's own rules, over those of the patterns that it matches."""
        folded = column.casefold()
        matching = [key for key in self.columns if key == column or fnmatchcase(folded, key.casefold())]
        merged: dict[str, Any] = {}
        for key in sorted(matching, key=lambda key: (key == column, key.casefold() == folded)):
            merged |= {name: getattr(self.columns[key], name) for name in self.columns[key].model_fields_set}
        return _NO_RULES.model_copy(update=merged) if merged else _NO_RULES


def complaint(error: Mapping[str, Any]) -> str:
    """Word one of pydantic's errors."""
    if error["type"] == "extra_forbidden":
        return f"unknown key '{error['loc'][-1]}'.{error['input']}"
    if error["type"] == "missing":
        return f"the key '{error['loc'][-1]}' is needed."
    if error["type"] in ("refused", "value_error"):
        return error["msg"].removeprefix("Value error, ")
    keyed = error["type"] in ("model_type", "dict_type")
    message = "Input should be keys with values" if keyed else error["msg"]
    given = "empty" if error["input"] is None else without_credentials(repr(error["input"]))[:60]
    return f"{message.replace('Input should', 'must')}, not {given}."
