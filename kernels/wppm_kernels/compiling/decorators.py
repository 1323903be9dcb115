"""The decorators `kernel`, `stage` and `inner`: Numba's options and its cache, set in one place."""

import ctypes
import inspect
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any, TypeVar, Union, cast, get_args, get_origin

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

# Imported as a module, so that it is no part of the hash of the kernels' sources.
from wppm_kernels.compiling import ahead
from wppm_kernels.compiling.arrays import Signature
from wppm_kernels.compiling.cache import CheckedFiles, cache_folders
from wppm_kernels.compiling.optimising import UNROLLED, Part, Whole
from wppm_kernels.compiling.records import numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also make isnan and isfinite lie.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "fastmath": _FASTMATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


@cache
def signatures_of(function: Callable[..., Any]) -> list[Signature]:
    """What the annotations declare. The nth signature takes the nth member of every union."""
    given = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    count = max((len(get_args(one)) for one in given if get_origin(one) is Union), default=1)
    return [
        tuple(numba_type(get_args(one)[n] if get_origin(one) is Union else one) for one in given)
        for n in range(count)
    ]


class _WithEntry(Compiler):
    library = Whole

    def define_pipelines(self) -> Any:
        function = self.state.func_id
        self.state.library = library = self.library(self.state.targetctx.codegen(), function.func_qualname)
        library.unrolls = function.modname.startswith(UNROLLED)
        library.enable_object_caching()
        return super().define_pipelines()


class _WithoutEntry(_WithEntry):
    def define_pipelines(self) -> Any:
        # Given as an option, this would make Numba compile its own functions, such as max, a second time.
        self.state.flags.no_cpython_wrapper = True
        return super().define_pipelines()


class _Included(_WithoutEntry):
    library = Part


class _Compiled(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], pipeline: type[Compiler]) -> None:
        super().__init__(function, targetoptions=_OPTIONS, pipeline_class=pipeline)

    def get_call_template(self, arguments: Signature, keywords: Any) -> Any:
        # Numba would compile a variant for each constant, even one that only starts a loop.
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


class _Inner:
    """Its callers include its code. Numba hears of it only when one of them is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func, self.name = function, f"{function.__module__.partition('.')[2]}.{function.__name__}"

    def __call__(self, *arguments: Any) -> None:
        raise TypeError(f"Only kernels can call {self.name}. Make it a kernel to call it from Python.")

    @cached_property
    def _numba_type_(self) -> Any:
        self._compiled = _Compiled(self.py_func, _Included)
        return numba.typeof(self._compiled)


class _Kernel(_Compiled):
    def __init__(self, function: Callable[..., Any], pipeline: type[Compiler]) -> None:
        super().__init__(function, pipeline)
        self._included = _Inner(function)
        self.name = self._included.name
        self._cache = CheckedFiles(cache_folders(self.name.rpartition(".")[0]), function.__name__)

    @property
    def _numba_type_(self) -> Any:
        """The cache holds only machine code, so other kernels include it anew."""
        return self._included._numba_type_

    def stages(self) -> Iterator["_Stage"]:
        """Those that its own code calls by address."""
        return _stages_of(self.py_func)

    def declared(self) -> list[Signature]:
        return signatures_of(self.py_func)

    def is_stored(self, signature: Signature) -> bool:
        return self._cache.read(signature) is not None

    def compile(self, signature: Signature) -> Any:
        if global_compiler_lock.is_locked():  # By this thread, which is compiling a caller, or loading it.
            return super().compile(signature)
        for callee in self.stages():
            callee.address()
        return ahead.on_first_call(ahead.Variant(self, signature))

    def is_built(self, signature: Signature) -> bool:
        return (
            signature in self.overloads or signature in self._cache.unclaimed or self._cache.fetch(signature)
        )

    def build(self, signature: Signature) -> None:
        """Compile it, but keep it from being called: the stages that it needs may not be there yet."""
        self._cache.unclaimed[signature] = compiled = self._compiler.compile(signature, None)
        self._cache.save_overload(signature, compiled)


class _Stage(_Kernel):
    """Its callers hold none of its code, only the name of a slot in which they find its address."""

    def __init__(self, function: Callable[..., Any], pipeline: type[Compiler]) -> None:
        super().__init__(function, pipeline)
        self.returns = numba_type(function.__annotations__["return"])
        self.is_complex = getattr(self.returns, "dtype", None) == numba.types.complex128
        self._slot = ctypes.c_void_p()
        binding.add_symbol(f"wppm.{self.name}", ctypes.addressof(self._slot))

    def address(self) -> int:
        if not self._slot.value:
            (signature,) = self.declared()
            self.compile(signature)
            compiled = self.overloads[signature]
            if compiled.signature.return_type != self.returns:
                raise TypeError(f"{self.name} returns {compiled.signature.return_type}, not {self.returns}.")
            self._slot.value = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        return self._slot.value or 0

    @cached_property
    def _numba_type_(self) -> Any:
        signature = self.returns(*self.declared()[0])

        def call(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            slot = builder.module.globals.get(f"wppm.{self.name}")
            slot = slot or ir.GlobalVariable(builder.module, cgutils.intp_t, f"wppm.{self.name}")
            arguments = cgutils.unpack_tuple(builder, packed[0])
            return call_address(context, builder, builder.load(slot), signature, arguments)

        def typed(context: Any, *arguments: Any) -> Any:
            return self.returns(numba.types.StarArgTuple(signature.args)), call

        self._call = intrinsic(typed)
        self.typingctx.refresh()
        return self.typingctx.resolve_value_type(self._call)


def _stages_of(function: Any) -> Iterator[_Stage]:
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, _Stage):
            yield callee
        elif isinstance(callee, _Inner | _Kernel) and callee.py_func is not function:
            yield from _stages_of(callee.py_func)


def call_address(context: Any, builder: Any, address: Any, signature: Any, arguments: Any) -> Any:
    """Emit a call of the compiled function at an address.

    Arrays are only lent, since counting the references to their rows would be an atomic operation for each.
    """
    arguments = [
        builder.insert_value(value, value.type.elements[0](None), 0)
        if isinstance(kind, numba.types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]
    convention, returns = context.call_conv, signature.return_type
    callee = builder.inttoptr(address, convention.get_function_type(returns, signature.args).as_pointer())
    status, result = convention.call_function(builder, callee, returns, signature.args, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _registered(compiled: _Kernel) -> Any:
    ahead.KERNELS[compiled.name] = compiled
    return compiled


def kernel(function: Function) -> Function:
    """Compile on first call. A kernel releases the GIL, so callers thread it over slices of the work.

    Its annotations, from `wppm_kernels.compiling.arrays`, declare the variants that can be compiled ahead.
    """
    return _registered(_Kernel(function, _WithEntry))


def stage(function: Function) -> Function:
    """A kernel that other kernels call by its address, so that each is compiled alone, and all side by side.

    It has one variant, and declares what it returns. Kernels import it by its own name. Python cannot call
    a private one.
    """
    is_private = function.__name__.startswith("_")
    return _registered(_Stage(function, _WithoutEntry if is_private else _WithEntry))


def inner(function: Function) -> Function:
    """For what only kernels call. It has no entry from Python, which would take time to compile."""
    return cast(Function, _Inner(function))
