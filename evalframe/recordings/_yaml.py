"""YAML as people type it. Scalars stay text until their key says what they are.

So a recording named 01 or no keeps its name, 1e-3 is a number, and 010 is ten.
"""

import math
import os
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml

from evalframe._base import unknown_name
from evalframe.readers import decode, plain_characters

LARGEST_DESCRIPTOR_BYTES = 2**22
LONGEST_LIST = 100_000
DEEPEST_MERGE = 8
DEEPEST_LIST = 3  # a mapping that holds a list of positions
TAB_WIDTHS = (2, 4, 8)
NULLS = ("", "~", "null", "none")
FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# In a double-quoted Windows path, YAML would read \n as a newline and refuse \d.
_QUOTED_PATH = re.compile(
    r'(?<![^\s\[,])"((?:[^"\'\\\n]*\\(?![\\"]|u[0-9a-fA-F]{4}))+[^"\'\\\n]*\.[\w-]+)"'
)
_CURLY_QUOTES = re.compile(
    "(?<![^\\s\\[,])[\u201c\u201e\u2018]([^\n'\"]*?)[\u201d\u201c\u2019](?![^\\s\\],])"
)

T = TypeVar("T")


@dataclass(frozen=True)
class Value:
    """A node with the key that it stands under, for messages."""

    node: yaml.Node
    key: str

    @property
    def line(self) -> int:
        return int(self.node.start_mark.line) + 1

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_null(self) -> bool:
        node = self.node
        return isinstance(node, yaml.ScalarNode) and not node.style and node.value.lower() in NULLS

    def error(self, problem: str) -> ValueError:
        return ValueError(f"line {self.line}: {problem}")

    def expected(self, what: str) -> ValueError:
        got = (
            "a list" if self.is_list else "keys" if self.is_mapping else repr(self.node.value[:60])
        )
        return self.error(f"{self.key} must be {what}, got {'nothing' if self.is_null else got}")

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode) or not self.node.value.strip():
            raise self.expected("text")
        return str(self.node.value).strip()

    def path(self, folder: Path) -> Path:
        text = self.text()
        for spelling in (text, text.replace("\\", "/")):
            path = folder / os.path.expanduser(spelling)  # noqa: PTH111  (Path's raises on "~name")
            if path.exists():
                return path.absolute()
        if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
            raise self.error(f"{text} is a Windows path; give one relative to the descriptor")
        raise self.error(f"{path} does not exist; paths are relative to the descriptor's folder")

    def choice(self, known: Collection[str]) -> str:
        for name in known:
            if name.lower() == self.text().lower():
                return name
        raise self.error(unknown_name(self.key, self.text(), known))

    def flag(self) -> bool:
        if not isinstance(self.node, yaml.ScalarNode) or self.node.value.lower() not in FLAGS:
            raise self.expected("true or false")
        return FLAGS[self.node.value.lower()]

    def number(self, low: float = -math.inf, high: float = math.inf) -> float:
        bounds = f" from {low:g} to {high:g}" if high < math.inf else ""
        try:
            number = float(plain_characters(self.text()).removesuffix("\N{DEGREE SIGN}"))
        except ValueError:
            raise self.expected(f"a number{bounds}, with a decimal point and no unit") from None
        if not (math.isfinite(number) and low <= number <= high):
            raise self.expected(f"a finite number{bounds}")
        return number

    def positive(self) -> float:
        if self.number() <= 0:
            raise self.expected("above 0")
        return self.number()

    def whole(self, least: int = 0) -> int:
        # 1.250 is how much of the world writes 1250, and 1.000 would pass for 1.
        number = self.number()
        if number < least or not number.is_integer() or re.search(r"\.\d{3}$", self.text()):
            raise self.expected(f"a whole number, {least} or more")
        return int(number)

    def items(self) -> list["Value"]:
        """A list's items; anything else counts as a list of one."""
        if not self.is_list:
            return [self]
        if len(self.node.value) > LONGEST_LIST:
            raise self.error(f"{self.key} has more than {LONGEST_LIST:,} items")
        return [Value(item, self.key) for item in self.node.value]

    def pair(self, what: str) -> tuple["Value", "Value"]:
        items = self.items()
        if len(items) != 2:
            raise self.expected(f"two numbers, {what}")
        return items[0], items[1]

    def parsed(self, parse: Callable[[Any, Path], T], folder: Path) -> T:
        """What a parser of plain lists, mappings and text makes of this value."""
        plain = self._plain(DEEPEST_LIST, iter(range(LONGEST_LIST)))
        try:
            return parse(plain, folder)
        except ValueError as error:
            raise self.error(str(error)) from None

    def _plain(self, depth: int, allowance: Iterator[int]) -> Any:
        """Both limits stop aliases that contain themselves or multiply."""
        if depth < 0 or next(allowance, None) is None:
            raise self.error(f"{self.key} is nested too deeply, or has over {LONGEST_LIST:,} items")
        if self.is_mapping:
            fields = self.fields(None).items()
            return {key: each._plain(depth - 1, allowance) for key, each in fields}
        if self.is_list:
            return [item._plain(depth - 1, allowance) for item in self.items()]
        return None if self.is_null else self.text()

    def fields(self, known: Collection[str] | None, depth: int = 0) -> dict[str, "Value"]:
        """A mapping's values, with those that ``<<`` merges in. ``known`` limits its keys."""
        if not self.is_mapping or depth > DEEPEST_MERGE:
            raise self.expected(f"'key: value' lines, from {', '.join(known or ())}")
        merged: dict[str, Value] = {}
        own: dict[str, Value] = {}
        for key_node, node in self.node.value:
            label = Value(key_node, "a key")
            key = label.text()
            if key == "<<":
                for other in reversed(Value(node, key).items()[:DEEPEST_MERGE]):
                    merged.update(other.fields(known, depth + 1))
            elif known is not None and key not in known:
                raise label.error(unknown_name("key", key, known))
            elif key in own:
                raise label.error(f"{key} is given twice, first on line {own[key].line}; keep one")
            else:
                own[key] = Value(node, key)
        return {**merged, **own}


def read_yaml(path: Path) -> tuple[Value, list[str]]:
    """The document, and its lines."""
    if path.stat().st_size > LARGEST_DESCRIPTOR_BYTES:
        raise ValueError(f"a descriptor has at most {LARGEST_DESCRIPTOR_BYTES // 2**20} MiB")
    data = path.read_bytes()
    try:
        text = decode(data)
    except UnicodeDecodeError as error:
        text = _without_foreign_comments(data, error)
    text = _CURLY_QUOTES.sub(r"'\1'", text.replace("\xa0", " "))
    text = _QUOTED_PATH.sub(r"'\1'", text)
    root = _compose_with_tabs(text) if "\t" in text else _compose(text)
    return Value(root, "a descriptor"), text.split("\n")


def _without_foreign_comments(data: bytes, error: UnicodeDecodeError) -> str:
    """Text in an unknown code page, as long as only its comments need one."""
    if error.encoding != "utf-8":
        raise ValueError(f"it is truncated, or is not {error.encoding} text")
    text = decode(data, fallback="ascii")
    for number, line in enumerate(text.split("\n"), start=1):
        if not re.split(r"(?:^|\s)#", line)[0].isascii():
            raise ValueError(f"line {number} is not UTF-8 text; save the descriptor as UTF-8")
    return text


def _compose(text: str) -> yaml.Node:
    try:
        root: yaml.Node | None = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        fix = (
            "write paths with / or in single quotes"
            if "escape" in str(error.problem)
            else "check the indentation, the brackets, and that a space follows each colon"
        )
        raise ValueError(f"line {line} is not valid YAML ({error.problem}); {fix}") from None
    except (yaml.YAMLError, RecursionError):
        raise ValueError("it is not YAML text") from None
    if root is None:
        raise ValueError("it is empty; a descriptor lists its recordings")
    return root


def _compose_with_tabs(text: str) -> yaml.Node:
    """YAML forbids tabs. Accept them where the usual tab widths that parse all agree."""
    readings, errors = {}, []
    for width in TAB_WIDTHS:
        try:
            root = _compose(text.expandtabs(width))
        except ValueError as error:
            errors.append(error)
        else:
            readings[" ".join(yaml.serialize(root, width=math.inf).split())] = root
    if not readings:
        raise ValueError(f"{errors[0]}; indent with spaces, not tabs")
    if len(readings) > 1:
        raise ValueError("its meaning depends on the width of a tab; indent with spaces")
    return readings.popitem()[1]


def scalars(root: Value) -> Iterator[Value]:
    """Every scalar value, once however many aliases name it."""
    waiting, seen = [root], set()
    while waiting:
        value = waiting.pop()
        if id(value.node) in seen:
            continue
        seen.add(id(value.node))
        if value.is_mapping:
            waiting.extend(Value(node, str(key.value)) for key, node in value.node.value)
        elif value.is_list:
            waiting.extend(value.items())
        else:
            yield value
