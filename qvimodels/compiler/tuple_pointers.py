"""Pass a named tuple of arrays between kernels as one pointer.

Numba copies a tuple, with every array's shape and strides, at each call and each use of its name. For
the tuples here that makes most of the code that has to be compiled.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

from qvimodels.compiler.jit import INTERPRETED


class _TuplePointer(types.Type):
    """The Numba type of a pointer to a named tuple of the type ``target``."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"qvimodels_reference({target})")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> Any:
        return "qvimodels_reference", (self.target.instance_class.__name__, self._code)


@register_model(_TuplePointer)
class _TuplePointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager[kind.target].get_value_type().as_pointer())


def _field_type(kind: _TuplePointer, name: str) -> Any:
    """The type of a field. A named tuple within the tuple is reached by a pointer too."""
    field = kind.target[kind.target.fields.index(name)]
    return _TuplePointer(field) if isinstance(field, types.BaseNamedTuple) else field


@infer_getattr
class _TuplePointerFields(AttributeTemplate):
    key = _TuplePointer

    def generic_resolve(self, kind: _TuplePointer, name: str) -> Any:
        return _field_type(kind, name) if name in kind.target.fields else None


@lower_getattr_generic(_TuplePointer)
def _read_field(context: Any, builder: Any, kind: _TuplePointer, pointer: Any, name: str) -> Any:
    field = _field_type(kind, name)
    address = cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    if isinstance(field, _TuplePointer):
        return address
    return impl_ret_borrowed(context, builder, field, builder.load(address))


@intrinsic
def _refer(typing: Any, value: Any) -> Any:
    def unchanged(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return values[0]

    def copied_to_stack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    if isinstance(value, types.BaseNamedTuple):
        return _TuplePointer(value)(value), copied_to_stack
    return value(value), unchanged


# Use it on an argument of a kernel that Python calls: the caller keeps the arrays alive, and the pointer
# is good until that kernel returns. None, and what is a reference already, pass through.
refer: Any = (lambda value: value) if INTERPRETED else _refer
