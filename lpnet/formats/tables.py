"""Tables for notebooks. Names may come from a stranger's file, so every cell is escaped as text."""

from collections.abc import Iterable, Sequence
from html import escape

# Without these classes, a notebook would typeset what lies between two dollar signs.
_OPENING = '<table class="tex2jax_ignore mathjax_ignore">'


def html_table(caption: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        texts = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(texts)}</tr>"

    head = f"<thead>{line(header, 'th')}</thead>" if header else ""
    body = "\n".join(line(row, "td") for row in rows)
    return f"{_OPENING}<caption>{escape(caption)}</caption>{head}<tbody>\n{body}\n</tbody></table>"
