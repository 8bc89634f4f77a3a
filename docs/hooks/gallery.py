"""The gallery: run each example, and give it a page with its pictures, output and source."""

import ast
import contextlib
import io
import re
import runpy
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

EXAMPLES = Path(__file__).parents[2] / "examples"
HEADINGS = {
    "lp": "Linear programs",
    "ot": "Optimal transport",
    "basis_pursuit": "Sparse recovery",
    "papers": "The papers",
}
SLOW = "papers"  # these take minutes at the papers' own sizes, so they run with --small


def on_files(files: Files, config: MkDocsConfig) -> None:
    cards: dict[str, list[str]] = {folder: [] for folder in HEADINGS}
    pages: dict[str, list[str]] = {folder: [] for folder in HEADINGS}
    for script in sorted(EXAMPLES.glob("*/[!_]*.py")):
        folder, source = script.parent.name, script.read_text(encoding="utf-8")
        title = script.stem.replace("_", " ").capitalize()
        summary = ast.get_docstring(ast.parse(source)).split("\n\n")[0]
        arguments = ["--small"] if folder == SLOW and "--small" in source else []
        output, pictures = run(script, arguments)

        command = " ".join(["$ python", f"examples/{folder}/{script.name}", *arguments])
        page = [f"# {title}", summary, *(f"![{title}]({name})" for name in pictures)]
        page += [f"```console\n{command}\n{output}```", f"```python\n{source}```"]
        for name, content in {f"{script.stem}.md": "\n\n".join(page), **pictures}.items():
            files.append(File.generated(config, f"examples/{folder}/{name}", content=content))

        link = f"{folder}/{script.stem}.md"
        thumbnail = "".join(f"[![{title}]({folder}/{name})]({link})" for name in [*pictures][:1])
        cards[folder].append(f"- **[{title}]({link})**\n\n    {thumbnail}\n\n    {summary}\n")
        pages[folder].append(f"examples/{link}")

    index = ["# Examples", "Each script ran for this site, the papers' with `--small`."]
    for folder, heading in HEADINGS.items():
        index += [f"## {heading}", '<div class="grid cards" markdown>', *cards[folder], "</div>"]
    files.append(File.generated(config, "examples/index.md", content="\n\n".join(index)))
    sections = [{heading: pages[folder]} for folder, heading in HEADINGS.items()]
    config.nav.append({"Examples": ["examples/index.md", *sections]})


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point links to the repository's examples/ at the gallery, which is one folder nearer."""
    markdown = re.sub(r"\]\((?:\.\./)?((?:\.\./)*examples)\)", r"](\1/index.md)", markdown)
    return re.sub(r"\]\((?:\.\./)?((?:\.\./)*examples/\S+)\.py\)", r"](\1.md)", markdown)


def run(script: Path, arguments: list[str]) -> tuple[str, dict[str, bytes]]:
    """What the script prints, and the pictures that it saves, by name."""
    plt.switch_backend("Agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as output,
        patch.object(sys, "argv", [str(script), *arguments]),
        patch.object(sys, "path", [str(script.parent), *sys.path]),
    ):
        try:
            runpy.run_path(str(script), run_name="__main__")
        except SystemExit as end:
            if end.code:
                raise PluginError(f"{script.name} failed: {end.code}") from end
        plt.close("all")
        pictures = {path.name: path.read_bytes() for path in sorted(Path(folder).glob("*.png"))}
    return output.getvalue(), pictures
