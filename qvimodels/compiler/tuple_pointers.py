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


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"qvimodels_reference({target})")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> Any:
        return "qvimodels_reference", (self.target.instance_class.__name__, self._code)


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager[kind.target].get_value_type().as_pointer())


def _field(kind: _Reference, name: str) -> Any:
    field = kind.target[kind.target.fields.index(name)]
    return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return _field(kind, name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    field, place = _field(kind, name), cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    return place if isinstance(field, _Reference) else impl_ret_borrowed(context, builder, field, builder.load(place))


@intrinsic
def _refer(typing: Any, value: Any) -> Any:
    if not isinstance(value, types.BaseNamedTuple):
        return value(value), lambda context, builder, signature, values: values[0]
    return _Reference(value)(value), lambda context, builder, signature, values: cgutils.alloca_once_value(
        builder, *values
    )


# Use it on an argument of a kernel that Python calls: the caller keeps the arrays alive, and the pointer
# is good until that kernel returns. None, and what is a reference already, pass through.
refer: Any = (lambda value: value) if INTERPRETED else _refer
