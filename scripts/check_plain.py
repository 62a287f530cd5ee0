"""Find habits that make code slow to read: python scripts/check_plain.py [PATH ...]

They are several assignments in one statement, names that could stand for anything, a list or text
multiplied by a condition, and one class name for two things.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCE = ("fairgym", "agents", "experiments", "scripts")
VAGUE_NAMES = {"each", "own", "found"}


def is_packed(node: ast.AST) -> bool:
    """As in `a = b = 0` or `a, b = 1, 2`. A swap is one thing."""
    if not isinstance(node, ast.Assign):
        return False
    if len(node.targets) > 1:
        return True
    target = node.targets[0]
    if not isinstance(target, ast.Tuple) or not isinstance(node.value, ast.Tuple):
        return False
    return set(map(ast.unparse, target.elts)) != set(map(ast.unparse, node.value.elts))


def is_vague(node: ast.AST) -> bool:
    match node:
        case ast.Name(id=name, ctx=ast.Store()) | ast.Attribute(attr=name, ctx=ast.Store()):
            return name.lstrip("_") in VAGUE_NAMES
        case ast.arg(arg=name) | ast.FunctionDef(name=name):
            return name.lstrip("_") in VAGUE_NAMES
    return False


def is_condition(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return True
        case ast.Call(func=ast.Name(id="bool" | "any" | "all" | "isinstance")):
            return True
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name.lstrip("_").startswith(("is_", "has_"))
    return False


def is_list_or_text(node: ast.expr) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str | bytes)
    return isinstance(node, ast.List | ast.ListComp | ast.Tuple | ast.JoinedStr)


def is_switched_by_product(node: ast.AST) -> bool:
    if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.Mult):
        return False
    sides = node.left, node.right
    return any(map(is_list_or_text, sides)) and any(map(is_condition, sides))


HABITS = {
    "several assignments in one statement": is_packed,
    "a name that could stand for anything": is_vague,
    "a list or text multiplied by a condition": is_switched_by_product,
}


def faults(files: list[Path]) -> Iterator[str]:
    class_places: dict[str, str] = {}
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            place = f"{file}:{getattr(node, 'lineno', 0)}"
            for habit, has_habit in HABITS.items():
                if has_habit(node):
                    yield f"{place}: {habit}"
            if isinstance(node, ast.ClassDef):
                first_place = class_places.setdefault(node.name.lstrip("_"), place)
                if first_place != place:
                    yield f"{place}: {node.name} also names the class at {first_place}"


def main(arguments: list[str]) -> int:
    paths = [Path(argument) for argument in arguments] or [ROOT / folder for folder in SOURCE]
    files = []
    for path in paths:
        files += sorted(path.rglob("*.py")) if path.is_dir() else [path]
    lines = list(faults(files))
    for line in lines:
        print(line)
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
