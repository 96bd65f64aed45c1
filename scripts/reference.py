"""Write docs/reference.md from the docstrings of the public names."""

import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from mri_kfcs.pipeline._open_scan import Info, OpenScan

PACKAGES = ("", ".operators", ".solvers", ".filters", ".simulation", ".cli")
PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"
OPENING = """# Reference

`scripts/reference.py` makes this page from the docstrings.
[Python](python.md) shows the names at work.
"""
_LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Raises")


def public_names() -> dict[str, Any]:
    """Return each public class and function, by its full name."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"mri_kfcs{package}")
        items = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        found |= {name: item for name, item in items.items() if callable(item)}
    return found


def public_members(item: Any) -> dict[str, Any]:
    """Return the methods and properties that one of our classes has from us."""
    ours = [k for k in getattr(item, "__mro__", ()) if k.__module__.startswith("mri_kfcs")]
    members = {name: getattr(item, name) for kind in ours for name in vars(kind) if name[0] != "_"}
    return {
        name: value
        for name, value in members.items()
        if inspect.isfunction(value) or isinstance(value, property | cached_property)
    }


def sections(item: Any) -> dict[str, str]:
    """Return the parts of a docstring by their headings. The first has an empty one."""
    opening, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.M)
    return {"": opening} | dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section: str) -> list[tuple[str, str]]:
    """Return the heading line and the text of each entry of a list, such as the parameters."""
    found = re.findall(r"^(\S.*)((?:\n+ +.*)*)", section, flags=re.M)
    return [(head, " ".join(text.split())) for head, text in found]


def _signature(name: str, item: Any) -> str:
    """Return how a callable is called, without types and without the options that flags have."""
    if not callable(item) or name.endswith(("Error", "Result", "OpenScan", "Info")):
        return name
    options = {head.split()[0] for head, _ in entries(sections(item).get("Other Parameters", ""))}
    words = []
    for own in inspect.signature(item).parameters.values():
        if own.kind == own.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if own.name not in (*options, "self"):
            default = getattr(own.default, "__name__", repr(own.default))
            word = f"**{own.name}" if own.kind == own.VAR_KEYWORD else own.name
            words.append(word if own.default is own.empty else f"{word}={default}")
    if options:
        words.insert(len(words) - words[-1].startswith("**"), "...")
    return f"{name}({', '.join(words)})"


def _describe(item: Any, listed: set[str]) -> Iterator[str]:
    """Yield the paragraphs of a docstring. Options that are `listed` already are only named."""
    for heading, text in sections(item).items():
        if heading == "Examples":
            yield f"```pycon\n{text.strip()}\n```"
        elif heading not in _LISTS:
            yield text.strip().replace("``", "`")
        else:
            own = [
                e for e in entries(text) if heading != "Other Parameters" or str(e) not in listed
            ]
            lines = [f"- `{head}`: {meaning}".replace("``", "`") for head, meaning in own]
            if repeated := [head.split()[0] for head, _ in entries(text) if (head, _) not in own]:
                lines.append(f"- As for `reconstruct`: {', '.join(f'`{n}`' for n in repeated)}.")
            yield "\n".join([f"**{heading}**", "", *lines])


def page() -> str:
    """Return the text of the reference page."""
    names = public_names()
    names = {"mri_kfcs.reconstruct": names["mri_kfcs.reconstruct"]} | names
    names |= {"What open_scan gives: OpenScan": OpenScan, "Its info: Info": Info}
    parts, listed = [OPENING.strip()], set()
    for name, item in names.items():
        short = name.split()[-1]
        parts += [f"## {name}", f"`{_signature(short, item)}`", *_describe(item, listed)]
        listed = listed or {str(e) for e in entries(sections(item)["Other Parameters"])}
        for member, value in public_members(item).items():
            parts += [f"### `{_signature(member, value)}`", *_describe(value, listed)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
