"""A short way through numba's compiler, for kernels that are plain loops over numbers.

numba's own way optimises each helper and turns it into machine code, and then does both again in
every caller. It also looks for much that our kernels never hold, such as closures, and works out
the type of the same sum thousands of times. Leaving that out changes no result.

This leans on private parts of numba. If anything fails here, numba's own way is taken.
"""

from __future__ import annotations

import gc
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba._dynfunc import make_function
from numba.core import cgutils, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.lowering import Lower
from numba.core.targetconfig import ConfigStack

_TYPING = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
)
_ENTRY_FROM_PYTHON = "_ZN7cpython"

detours: list[tuple[str, Exception]] = []  # the functions that took numba's own way, and why


class ShortPipeline(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and each sweep also visits napari's
        try:
            return super().compile_extra(func)
        except Exception as error:
            detours.append((func.__qualname__, error))
            return Compiler(*self._arguments).compile_extra(func)
        finally:
            if collecting:
                gc.enable()

    def _compile_core(self) -> Any:
        state = self.state
        state.flags, typing = state.flags.copy(), state.typingctx
        is_helper = state.flags.no_cpython_wrapper
        with ConfigStack().enter(state.flags.copy()):
            state.typingctx = _Typing(typing)
            for step in _TYPING:
                step().run_pass(state)
            state.typingctx = typing
            if state.flags.nrt:  # this marks where arrays are released
                typed_passes.IRLegalization().run_pass(state)
            library: Any = _HelperLibrary if is_helper else _KernelLibrary
            if state.flags.nrt:  # only numba's passes get rid of the counting in loops
                library = JITCodeLibrary
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            state.flags.no_compile = is_helper
            _LoweringPass().run_pass(state)
            if is_helper:
                _offer_to_callers(state)
            typed_passes.NoPythonBackend().run_pass(state)
        return state.cr


def _offer_to_callers(state: Any) -> None:
    """numba knows a compiled function by its entry from Python, so a helper gets an empty one."""
    lowered = state.cr
    described = lowered.fndesc
    module, kept_alive = described.lookup_module(), (state.library,)
    entry = make_function(module, described.qualname, "", 0, lowered.env, kept_alive)
    state.targetctx.insert_user_function(entry, described, [state.library])
    state.cr = lowered._replace(cfunc=entry)


class _Typing:
    """numba's typing context for one function, with a memory."""

    def __init__(self, context: Any) -> None:
        self._context = context
        # What numba does with an array depends on whether the function counts references.
        self._with_arrays = cache(_signature.__wrapped__)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if isinstance(function, types.Dispatcher):  # or each constant would compile it again
            args = [types.unliteral(kind) for kind in args]
        if keywords:
            return self._context.resolve_function_type(function, args, keywords)
        has_arrays = any(isinstance(kind, types.Array | types.BaseTuple) for kind in args)
        resolve = self._with_arrays if has_arrays else _signature
        return resolve(self._context, function, tuple(args))


@cache
def _signature(context: Any, function: Any, args: Any) -> Any:
    return context.resolve_function_type(function, args, {})


class _Lower(Lower):
    """Writes LLVM's language, and looks up each operator once."""

    def init(self) -> None:
        super().init()
        self._operators: dict[Any, Any] = {}

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        """numba would also measure the variable for a debugger, which takes a module of its own."""
        return cgutils.alloca_once(self.builder, lltype, name=name, zfill=False)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        super().storevar(value, name, argidx if self.flags.nrt else None)  # likewise an argument

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        if op is operator.pow and self._is_whole_square(resty, expr):  # numba compiles a loop
            base, kind = self.loadvar(expr.lhs.name), self.typeof(expr.lhs.name)
            base = self.context.cast(self.builder, base, kind, resty)
            return self.builder.mul(base, base)
        if self.flags.nrt or op in (operator.pow, operator.ipow):  # these have special cases
            return super().lower_binop(resty, expr, op)
        context, signature = self.context, self.fndesc.calltypes[expr]
        if (op, signature) not in self._operators:
            function = context.typing_context.resolve_value_type(op)
            exact = _signature(context.typing_context, function, signature.args)
            self._operators[op, signature] = context.get_function(function, exact)
        operands = [
            context.cast(self.builder, self.loadvar(operand.name), self.typeof(operand.name), kind)
            for operand, kind in zip((expr.lhs, expr.rhs), signature.args, strict=True)
        ]
        result = self._operators[op, signature](self.builder, operands)
        return context.cast(self.builder, result, signature.return_type, resty)

    def _is_whole_square(self, result: Any, expr: Any) -> bool:
        return isinstance(result, types.Integer) and self.typeof(expr.rhs.name) == types.literal(2)


class _LoweringPass(typed_passes.NativeLowering):
    lowering_class = _Lower


class _KernelLibrary(JITCodeLibrary):
    """Is optimised once, when its helpers have been linked in."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if function.name.startswith(_ENTRY_FROM_PYTHON):  # it is long, and only unpacks
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Is only ever linked into kernels, so it needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
