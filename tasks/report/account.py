"""The report's account of the data, and of the run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from tasks.report.content import Block, Grid, Paragraph


def data_blocks(record: Mapping[str, Any]) -> list[Block]:
    """For each data set: rows read and dropped, units, and missing values."""
    blocks: list[Block] = []
    for name, data in record["data"].items():
        account = data["account"]
        counts = [
            ("Rows read", account.get("rows_read", data["rows"])),
            *(
                (f"Rows {change}: {each['reason']}", each["rows"])
                for change in ("added", "dropped")
                for each in account.get(change, [])
            ),
            ("Rows kept", data["rows"]),
            *((f"Units: {level}", count) for level, count in account.get("units", {}).items()),
        ]
        missing = [
            (data["labels"].get(column, column), count)
            for column, count in account.get("missing", {}).items()
            if count
        ]
        blocks.append(
            Grid(
                f"Data set {name}",
                pd.DataFrame(counts, columns=["What", "Count"]),
                [] if missing else ["No value is missing."],
            )
        )
        if missing:
            frame = pd.DataFrame(missing, columns=["Column", "Missing"])
            frame["Percent"] = 100 * frame["Missing"] / data["rows"]
            group = f"Missing values in {name}" if len(missing) > 12 else None
            blocks.append(Grid(f"Missing values in {name}", frame, decimals={"Percent": 1}, group=group))
    return blocks


def provenance_blocks(record: Mapping[str, Any]) -> list[Block]:
    """What is needed to repeat the run."""
    versions = ", ".join(f"{package} {version}" for package, version in record["versions"].items())
    blocks: list[Block] = [
        Paragraph(f"Run {record['id']}, with seed {record['seed']}."),
        Paragraph(f"Software: {versions}."),
    ]
    blocks += [
        Paragraph(
            f"The results of {name} were reused from run {entry['reused_from']}, since nothing had changed."
        )
        for name, entry in record["analyses"].items()
        if entry.get("reused_from")
    ]
    hashes = [pair for data in record["data"].values() for pair in data["hashes"].items()]
    if hashes:
        blocks.append(
            Grid("Input files", pd.DataFrame(dict.fromkeys(hashes).keys(), columns=["File", "SHA-256"]))
        )
    return blocks
