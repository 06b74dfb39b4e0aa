"""The keys that settle how a data file is written. Most files need none of them."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.settings import Settings, refuse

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
