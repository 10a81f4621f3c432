"""NumPy records, declared as classes. Python and kernels both read and change their fields by name."""

from operator import itemgetter
from typing import Annotated, Any, ClassVar, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

#: An array of records.
Table = NDArray[Any]


class Record(np.void):
    """A subclass lists its fields as annotations: numbers, or ``Annotated[Floats, shape]``."""

    layout: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = [
            (name, float, get_args(kind)[1]) if get_origin(kind) is Annotated else (name, kind)
            for name, kind in get_type_hints(cls, include_extras=True).items()
            if name != "layout"
        ]
        cls.layout = np.dtype((cls, fields), align=True)
        for name, *_ in fields:
            setattr(cls, name, _field(name))


def _field(name: str) -> property:
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))


_Record = TypeVar("_Record", bound=Record)


def new_record(kind: type[_Record], **values: Any) -> _Record:
    """Return a record with some values, and zeros elsewhere."""
    record = np.zeros(1, kind.layout)[0]
    for name, value in values.items():
        record[name] = value
    return cast(_Record, record)


def copy_of(record: _Record) -> _Record:
    """Return a record that does not change with this one."""
    return cast(_Record, np.array([record], record.layout)[0])
