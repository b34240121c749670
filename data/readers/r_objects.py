"""The values in an .rda or .rds file. It is parsed as data, and nothing in it is run.

rdata parses the bytes. Its conversion to pandas stops at the first object that it has no type for,
such as a function, so the few types that can hold data are converted here.
"""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectInfo, parse_data
from rdata.parser import RObjectType as Type
from rdata.parser._xdr import ParserXDR

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.readers.text import decode

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# Types in R's serialize.c that rdata does not parse.
_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 248, 250, 252
_HAS_ATTRIBUTES, _ASCII_TEXT = 1 << 9, 0x40009
_TEXT = RObjectInfo(Type.CHAR, object=False, attributes=False, tag=False, gp=64, reference=0)


@dataclass(frozen=True)
class Value:
    """An array for a vector, a list of values for a list, and None for anything else.

    Numbers are floats with NaN for NA. Text, a factor's and a date's (2019-01-01) has None for NA.
    """

    data: Any = None
    attributes: dict[str, "Value"] = field(default_factory=dict)

    def attribute(self, name: str) -> Any:
        return self.attributes.get(name, Value()).data

    @property
    def members(self) -> dict[str, "Value"]:
        """A list's members that have names."""
        names = self.attribute("names")
        if not isinstance(self.data, list) or names is None:
            return {}
        return {str(name): value for name, value in zip(names, self.data, strict=True) if name}

    @property
    def is_frame(self) -> bool:
        classes = self.attribute("class")
        return isinstance(self.data, list) and classes is not None and "data.frame" in classes


def load(content: bytes, origin: str, name: str) -> dict[str, Value]:
    """The objects by name. The one object of an .rds file gets `name`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = _parse(_unpacked(content, origin), origin)
        converter = _Converter(parsed.extra.encoding, origin)
        if parsed.object.info.type == Type.LIST:
            return converter.pairs(parsed.object)
        return {name: converter.value(parsed.object)}
    except InputError:
        raise
    except Exception as error:  # the parser has no error type of its own
        raise InputError(f"{origin} is damaged, or is not an R data file.") from error


def _unpacked(content: bytes, origin: str) -> bytes:
    """Unpack here, where the size can be bounded, rather than in the parser."""
    for start, opener in _OPENERS.items():
        if content.startswith(start):
            with opener(io.BytesIO(content)) as stream:
                content = stream.read(limits.MAX_FILE_BYTES + 1)
            limits.check_size(len(content), f"Unpacked, the start of {origin}")
            break
    # The parser would unpack again whatever followed a repeated header.
    body = (content[5:] if content.startswith(b"RD") else content).lstrip(b"\n")
    if not body.startswith((b"X\n", b"A\n", b"A\r", b"B\n")):
        raise ValueError("no serialisation header")
    return body


def _parse(body: bytes, origin: str) -> RData:
    expanded = 0

    def sequence(state: RObject) -> tuple[RObjectInfo, np.ndarray]:
        """R stores 2004:2000 as its length, start and step, however long it is."""
        nonlocal expanded
        length, start, step = state.value
        expanded += abs(int(length))
        limits.check_cells(expanded, origin)
        return _info(Type.REAL), start + step * np.arange(int(length))

    def wrapped(state: RObject) -> tuple[RObjectInfo, Any]:
        return _info(state.value[0].info.type), state.value[0].value

    forms = dict.fromkeys((*DEFAULT_ALTREP_MAP, b"wrap_list"), wrapped) | {
        b"compact_intseq": sequence,
        b"compact_realseq": sequence,
        b"deferred_string": DEFAULT_ALTREP_MAP[b"deferred_string"],
    }
    if not body.startswith(b"X\n"):  # written with ascii = TRUE or xdr = FALSE
        return parse_data(body, altrep_constructor_dict=forms)
    parser = _Parser(memoryview(body)[2:], expand_altrep=True, altrep_constructor_dict=forms)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


def _info(kind: Type) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


class _Parser(ParserXDR):
    """Steps over the types that hold no table and that rdata stops at."""

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        start, flags = self.file.tell(), int.from_bytes(self.file.read(4))
        if info_int is None and flags == _ASCII_TEXT:  # most of a long table, and slow in rdata
            return RObject(_TEXT, self.file.read(int.from_bytes(self.file.read(4))), None)
        kind, nothing = flags & 0xFF, RObject(_info(Type.NIL), None, None)
        in_bytecode = info_int in (2, 6, 21, 239, 240, 243, 244)  # where no flags follow
        if in_bytecode or kind not in (_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            self.file.seek(start)
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        if kind == _RAW:
            self.parse_string(self.parse_int())
        if kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_PACKAGE, _WEAK_REFERENCE):
            references.append(nothing)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references, bytecode_rep_list)
        return nothing


@dataclass
class _Converter:
    declared: str | None  # the encoding of text that carries no mark; format 2 has none
    origin: str

    def pairs(self, node: RObject | None) -> dict[str, Value]:
        found = {}
        while node is not None and node.info.type == Type.LIST:
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                found[str(self.text(symbol.value))] = self.value(node.value[0])
            node = node.value[1]
        return found

    def value(self, node: RObject) -> Value:
        kind, data = node.info.type, node.value
        if kind in (Type.INT, Type.REAL, Type.LGL):
            data = np.ma.filled(np.ma.asarray(data).astype(float), np.nan)
        elif kind == Type.STR:
            data = np.array([self.text(item) for item in data], dtype=object)
        elif kind == Type.VEC:
            data = [self.value(item) for item in data]
        else:
            return Value()
        value = Value(data, self.pairs(node.attributes))
        if kind in (Type.INT, Type.REAL) and (levels := value.attribute("levels")) is not None:
            labels = np.array([None, *levels], dtype=object)
            return Value(labels[np.nan_to_num(data).astype(int)], value.attributes)
        classes = value.attribute("class")
        for name, days in {"Date": 1, "POSIXct": 86400}.items():
            if kind in (Type.INT, Type.REAL) and classes is not None and name in classes:
                # Midnight in any time zone is nearest to its own day in UTC.
                dates = np.round(data / days).astype("datetime64[D]")
                return Value(np.where(np.isnat(dates), np.array(None), dates.astype(str)))
        return value

    def text(self, node: RObject) -> str | None:
        if node.value is None:
            return None
        marks = {CharFlags.UTF8: "utf-8", CharFlags.LATIN1: "cp1252"}
        encoding = next((name for mark, name in marks.items() if node.info.gp & mark), None)
        try:
            return node.value.decode(encoding or self.declared or "utf-8")
        except (LookupError, UnicodeDecodeError):
            return decode(node.value, self.origin)[0]
