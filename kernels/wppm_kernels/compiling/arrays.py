"""The types of kernels' arguments. An array is named for its elements and dimensions, and is C-contiguous."""

from typing import Annotated, Any

from numba import types
from numba.core import cgutils, imputils
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
Signature = tuple[Any, ...]

Real1 = Annotated[Array, types.float64, 1]
Real2 = Annotated[Array, types.float64, 2]
Real3 = Annotated[Array, types.float64, 3]
Real4 = Annotated[Array, types.float64, 4]
Complex1 = Annotated[Array, types.complex128, 1]
Complex3 = Annotated[Array, types.complex128, 3]
Index1 = Annotated[Array, types.int64, 1]
Index2 = Annotated[Array, types.int64, 2]
Flag1 = Annotated[Array, types.boolean, 1]
Flag2 = Annotated[Array, types.boolean, 2]
Byte1 = Annotated[Array, types.uint8, 1]
ShortIndex1 = Annotated[Array, types.int32, 1]
ShortReal2 = Annotated[Array, types.float32, 2]


def _clear(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.return_type)(context, builder, arguments[0])
    cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
    return imputils.impl_ret_borrowed(context, builder, signature.return_type, arguments[0])


@intrinsic
def zeroed(context: Any, array: Any = None) -> Any:
    """`zeroed(np.empty(…))` stands for np.zeros, which takes as long to compile as a small kernel."""
    return (array(array), _clear) if array.is_c_contig else None
