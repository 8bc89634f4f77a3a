"""The API reference: a page for each public name, and for each class that lpnet returns."""

import inspect
from collections.abc import Iterator

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import lpnet
from lpnet.modeling.conflicts import Requirement
from lpnet.reductions.compile import StandardForm


def on_files(files: Files, config: MkDocsConfig) -> None:
    index, nav = ["# API reference"], ["reference/index.md"]
    for heading, items in sections().items():
        index.append(f"\n## {heading}\n\n| Name | Summary |\n|---|---|")
        nav.append({heading: [{name: f"reference/{name}.md"} for name in items]})
        for name, item in items.items():
            path = f"lpnet.{name}" if name in dir(lpnet) else f"{item.__module__}.{name}"
            files.append(File.generated(config, f"reference/{name}.md", content=f"::: {path}"))
            summary = " ".join(inspect.getdoc(item).split("\n\n")[0].split()).replace("|", r"\|")
            index.append(f"| [`{name}`]({name}.md) | {summary} |")
    files.append(File.generated(config, "reference/index.md", content="\n".join(index)))
    config.nav.append({"API reference": nav})


def sections() -> dict[str, dict[str, object]]:
    public = {name: getattr(lpnet, name) for name in dir(lpnet)}  # loads every result class
    returned = [*subclasses(lpnet.Result), Requirement, StandardForm]
    return {
        "Functions": {name: item for name, item in public.items() if inspect.isfunction(item)},
        "Classes": {name: item for name, item in public.items() if inspect.isclass(item)},
        "Returned classes": {
            kind.__name__: kind
            for kind in sorted(returned, key=lambda kind: kind.__name__)
            if kind.__name__ not in public and not kind.__name__.startswith("_")
        },
        "Modules": {name: item for name, item in public.items() if inspect.ismodule(item)},
    }


def subclasses(kind: type) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from subclasses(child)
