"""R data files: factors, and the labels and missing values that haven keeps as attributes."""

import warnings
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType, parse_data

from mlstats.data.times import DAY
from mlstats.errors import InputError, listing
from mlstats.io.raw import RawColumn, RawTable, Request, numbered, require_size
from mlstats.io.summary_rows import without_summaries
from mlstats.io.times import Clock

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}


def _target(item: RObject) -> RObject:
    return item.referenced_object or item


class _Objects:
    """Takes plain values from the parsed file. Nothing in it is evaluated."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def text(self, item: RObject) -> str | None:
        flags = item.info.gp
        encoding = (
            "utf-8" if flags & CharFlags.UTF8 else "latin-1" if flags & CharFlags.LATIN1 else self.encoding
        )
        return None if item.value is None else item.value.decode(encoding)

    def pairs(self, item: RObject | None) -> dict[str, RObject]:
        """The members of a pair list, such as attributes or the objects of a workspace."""
        found = {}
        while item is not None and item.info.type is RObjectType.LIST:
            if item.tag is not None:
                found[str(self.text(_target(item.tag).value))] = _target(item.value[0])
            item = item.value[1]
        return found

    def array(self, item: RObject) -> pa.Array:
        if item.info.type is RObjectType.STR:
            return pa.array([self.text(each) for each in item.value], pa.string())
        if item.info.type not in (RObjectType.REAL, RObjectType.INT, RObjectType.LGL):
            return pa.nulls(len(item.value), pa.list_(pa.null()))  # refused by name when it is typed
        return pa.array(
            np.ma.getdata(item.value),
            mask=np.ma.getmaskarray(item.value) | np.isnan(np.ma.getdata(item.value)),
        )

    def attribute(self, item: RObject, name: str) -> list[Any]:
        found = self.pairs(item.attributes).get(name)
        return [] if found is None else self.array(found).to_pylist()

    def column(self, item: RObject) -> RawColumn:
        values = self.array(item)
        classes = self.attribute(item, "class")
        label = next((each for each in self.attribute(item, "label") if isinstance(each, str)), None)
        if "factor" in classes:
            levels = self.attribute(item, "levels")
            taken = pa.array(levels, pa.string()).take(
                pc.if_else(pc.equal(values, 0), None, pc.subtract(values, 1))
            )
            order = [level for level in levels if level is not None]
            return RawColumn(taken, label, order=order, ordered="ordered" in classes)
        if "integer64" in classes:  # the bits of a 64-bit integer, in a double
            whole = np.asarray(item.value).view(np.int64)
            return RawColumn(pa.array(whole, mask=whole == np.iinfo(np.int64).min), label)
        if "Date" in classes:
            return RawColumn(Clock(DAY, "1970-01-01").read(values), label, exact=values)
        if "POSIXct" in classes:
            times = Clock(1, "1970-01-01").read(values)
            [zone, *_] = self.attribute(item, "tzone") or [""]
            if zone not in ("", "UTC", "GMT") and zone in available_timezones():
                times = times.cast(pa.timestamp("us", zone))
            return RawColumn(times, label, exact=values)
        if "difftime" in classes:
            [unit] = self.attribute(item, "units")
            return RawColumn(Clock(_SECONDS[unit]).read(values), label, exact=values, unit=unit)
        if codes := self.attribute(item, "na_values"):
            values = pc.if_else(pc.is_in(values, pa.array(codes).cast(values.type)), None, values)
        if limits := self.attribute(item, "na_range"):
            inside = pc.and_(pc.greater_equal(values, limits[0]), pc.less_equal(values, limits[1]))
            values = pc.if_else(inside, None, values)
        labels = self.pairs(item.attributes).get("labels")
        named = (
            zip(self.array(labels).to_pylist(), self.attribute(labels, "names"), strict=False)
            if labels
            else ()
        )
        return RawColumn(values, label, {code: text for code, text in named if code is not None and text})


def _data_frame(request: Request, objects: _Objects, top: RObject) -> RObject:
    held = objects.pairs(top) or {"": top}
    frames = {name: item for name, item in held.items() if "data.frame" in objects.attribute(item, "class")}
    wanted = request.form.object
    if not frames:
        raise InputError(f"{request.file} holds no data frame. In R, save one with saveRDS().")
    if wanted in frames or (len(frames) == 1 and (wanted is None or "" in frames)):
        return frames.get(wanted or "") or next(iter(frames.values()))
    raise InputError(
        f"{request.file} holds the data frames {listing(frames, most=20)}. "
        f"Name one of them, as in object: {next(iter(frames))}."
    )


def read(request: Request) -> RawTable:
    """Read the wanted columns of a data frame."""

    def sequence(state: RObject, kind: bytes) -> Any:  # 1:n is stored as n alone
        require_size(request.file, int(state.value[0]), 1)
        return DEFAULT_ALTREP_MAP[kind](state)

    guarded = {
        kind: lambda state, kind=kind: sequence(state, kind)
        for kind in (b"compact_intseq", b"compact_realseq")
    }
    with warnings.catch_warnings(action="ignore"):
        parsed = parse_data(request.content, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **guarded})
    objects = _Objects(request.form.encoding or parsed.extra.encoding or "utf-8")
    frame = _data_frame(request, objects, parsed.object)
    headers = [name or "" for name in objects.attribute(frame, "names")]
    names = objects.attribute(frame, "row.names")
    rows = abs(names[1]) if len(names) == 2 and names[0] is None else len(names)
    columns = {}
    for name, position in request.selection.positions(request.file, headers).items():
        columns[name] = objects.column(_target(frame.value[position]))
        if len(columns[name].values) != rows:
            raise InputError(
                f"{request.file}: column '{name}' is a matrix or a table. Save its parts as columns."
            )
    return without_summaries(request, RawTable(columns, headers, numbered(rows)))
