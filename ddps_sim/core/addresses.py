"""Lets one compiled loop call another by its address in memory.

Numba otherwise compiles all that a loop might call into the loop itself, and all over again. Called
by its address, a loop is compiled once, for every caller, and only if a run needs it.
"""

from typing import Any

from ddps_sim.core.compiled import low_level


def address_of(loop: Any, *examples: Any) -> int:
    """Of its code for arguments of these types."""
    import numba

    types = tuple(map(numba.typeof, examples))

    def look_up(ready: Any) -> int:
        ready.compile(types)
        return numba.types.CompileResultWAP(ready.overloads[types]).__wrapper_address__()

    return loop.use(look_up)


@low_level
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """In a compiled loop, `call_at(address, (x, y))`. Nothing checks that the types are right."""
    from llvmlite import ir
    from numba import types

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, packed = values
        unpacked = [builder.extract_value(packed, at) for at in range(len(arguments))]
        form = ir.FunctionType(context.get_value_type(types.none), [each.type for each in unpacked])
        return builder.call(builder.inttoptr(number, form.as_pointer()), unpacked)

    return types.none(address, arguments), write
