"""The part of a user's file that one function can depend on.

People keep several estimators in one file. Adding or editing one must not disown the stored
results of the others.
"""

import ast

# With any of these in the file, a name can be reached without being spelt out.
_DYNAMIC = {"globals", "vars", "locals", "eval", "exec", "__name__", "__import__"}


def reachable_code(module: ast.Module, name: str) -> ast.Module:
    """``module`` without the plain definitions, imports and constants that ``name`` never uses."""
    body = [statement for statement in module.body if not _is_script_part(statement)]
    kept = {index for index, statement in enumerate(body) if _defines(statement) is None}
    needed = {name}
    while True:
        needed |= {
            node.id
            for index in kept
            for node in ast.walk(body[index])
            if isinstance(node, ast.Name)
        }
        if needed & _DYNAMIC:
            return module
        more = {i for i, statement in enumerate(body) if needed & (_defines(statement) or set())}
        if more <= kept:
            return ast.Module([body[index] for index in sorted(kept)], type_ignores=[])
        kept |= more


def _defines(statement: ast.stmt) -> set[str] | None:
    """The names bound by a statement that does nothing else; None if it may do more."""
    match statement:
        case ast.FunctionDef(decorator_list=[]) | ast.ClassDef(decorator_list=[], bases=[]):
            return {statement.name}
        case ast.Import(names) | ast.ImportFrom(names=names) if all(a.name != "*" for a in names):
            return {(alias.asname or alias.name).partition(".")[0] for alias in names}
        case ast.Assign([ast.Name(name)], value) if not any(
            isinstance(node, ast.Call | ast.Name) for node in ast.walk(value)
        ):
            return {name}
    return None


def _is_script_part(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and not statement.orelse
        and ast.unparse(statement.test) == "__name__ == '__main__'"
    )
