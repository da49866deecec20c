"""The code of the user's functions. Bytecode crashes another Python, so it is saved with its version and source."""

from __future__ import annotations

import ast
import dis
import importlib.util
import linecache
import marshal
import opcode
import platform
import sys
import weakref
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

from p15models.exceptions import DataError

# Instructions that depend on where a function was compiled, and not on what it does.
_INCIDENTAL = frozenset({"NOP", "PUSH_NULL", "EXTENDED_ARG", "NOT_TAKEN"})
# The instructions that may come before RESUME, whose number differs between most versions.
_PROLOGUE = frozenset({"COPY_FREE_VARS", "MAKE_CELL", "RETURN_GENERATOR", "POP_TOP", "NOP", "EXTENDED_ARG"})
# Python 3.11 and 3.12 agree on RESUME, and give these numbers different meanings.
_SHARED_NUMBERS = frozenset(range(173, 177))
# They also give these instructions different amounts of cache, so one that has the right amount settles the version.
_TELLING = frozenset({"LOAD_GLOBAL", "LOAD_ATTR", "COMPARE_OP", "CALL", "BINARY_SUBSCR"})
_BYTECODE_ARGUMENT = 6  # of CodeType, from Python 3.11 on

# The source of code that was loaded, which has no file to be read again if it is saved again.
_SOURCES: weakref.WeakKeyDictionary[CodeType, str] = weakref.WeakKeyDictionary()


def interpreter() -> str:
    """Equal for two Pythons only if they run the same bytecode."""
    return f"{sys.implementation.name} {importlib.util.MAGIC_NUMBER.hex()}"


def reduce_code(code: CodeType) -> tuple[Any, ...]:
    source = _SOURCES.get(code) or _faithful_source(code)
    return rebuild_code, (interpreter(), platform.python_version(), marshal.dumps(code), source, code.co_freevars)


def rebuild_code(writer: str, python: str, marshalled: bytes, source: str | None, free: tuple[str, ...]) -> CodeType:
    """Saved files name this function."""
    if writer == interpreter():
        code = marshal.loads(marshalled)
    elif source is None:
        raise DataError(f"it was compiled by Python {python}, and its source could not be saved")
    else:
        code = _compile(source, free)
        if code.co_freevars != free:
            raise DataError(f"it was compiled by Python {python}, and its source means something else in this one")
    if source is not None:
        _SOURCES[code] = source
    return code


def _faithful_source(code: CodeType) -> str | None:
    """Source that compiles to this code. The file may have been edited since, and a line may hold several lambdas."""
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.Lambda) and _first_line(node) == code.co_firstlineno:
                source = ast.unparse(node)
                if _outline(_compile(source, code.co_freevars)) == _outline(code):
                    return source
    except (SyntaxError, ValueError):
        pass
    return None


def _first_line(node: ast.FunctionDef | ast.Lambda) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])


def _compile(source: str, free: tuple[str, ...]) -> CodeType:
    """The code of one function, inside another that provides its free variables. Nothing is run."""
    module: Any = ast.parse(f"def enclosing({', '.join(free)}): pass")
    (statement,) = ast.parse(source).body
    module.body[0].body = [statement]
    if isinstance(statement, ast.FunctionDef) and statement.name not in free:
        module.body[0].body.insert(0, ast.Global([statement.name]))  # for a function that calls itself
    *_, enclosing = _inner_codes(
        compile(ast.fix_missing_locations(module), "<saved function>", "exec", dont_inherit=True)
    )
    *_, function = _inner_codes(enclosing)  # those of its defaults and decorators come first
    return function


def _inner_codes(code: CodeType) -> Iterator[CodeType]:
    return (constant for constant in code.co_consts if isinstance(constant, CodeType))


def _outline(code: CodeType) -> list[Any]:
    """What code does, without its place in a file."""
    steps: list[Any] = [code.co_varnames, code.co_freevars, code.co_argcount, code.co_kwonlyargcount]
    instructions = [step for step in dis.get_instructions(code) if step.opname not in _INCIDENTAL]
    offsets = [step.offset for step in instructions]
    for step in instructions:
        argument = step.argval
        if isinstance(argument, CodeType):
            argument = _outline(argument)
        elif step.opcode in dis.hasjrel:
            argument = sum(offset < argument for offset in offsets)
        elif step.opname == "KW_NAMES" and step.arg is not None:
            argument = code.co_consts[step.arg]
        steps.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), type(argument), argument))
    return steps


def checked_code(*arguments: Any) -> CodeType:
    """``CodeType`` for format version 1, which does not say which Python wrote it."""
    if not _is_native(arguments[_BYTECODE_ARGUMENT]):
        raise DataError("it was compiled by another version of Python")
    return CodeType(*arguments)


def _is_native(bytecode: bytes) -> bool:
    """Whether every instruction is one of this Python's, followed by as many empty cache entries as it needs."""
    caches: Any = opcode._inline_cache_entries  # type: ignore[attr-defined]
    names = {number: name for name, number in dis.opmap.items() if not name.startswith(("CACHE", "INSTRUMENTED"))}
    numbers = bytecode[::2]
    found = []
    at = 0
    while at < len(numbers):
        name = names.get(numbers[at])
        if name is None:
            return False
        size = caches.get(name, 0) if isinstance(caches, Mapping) else caches[numbers[at]]
        if numbers[at + 1 : at + 1 + size] != bytes(size):
            return False
        found.append(name)
        at += 1 + size
    if next((name for name in found if name not in _PROLOGUE), None) != "RESUME":
        return False
    return _SHARED_NUMBERS.isdisjoint(numbers) or not _TELLING.isdisjoint(found)
