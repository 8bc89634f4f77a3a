"""Turn the formulas that arithmatex has marked into MathML, which needs no script or network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

log = get_plugin_logger("formulas")

FORMULA = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.DOTALL)

# Browsers would stretch and space bars as operators, and run a function's name into its argument.
TYPESETTING = {
    "<mo>&#x0007C;</mo>": '<mo stretchy="false" lspace="0" rspace="0">|</mo>',
    "<mo>&#x02016;</mo>": '<mo stretchy="false" lspace="0" rspace="0">‖</mo>',
    "<mi>log</mi>": '<mo lspace="0.17em" rspace="0.17em">log</mo>',
    '<mn mathvariant="bold">1</mn>': "<mn>𝟏</mn>",
}


def on_page_content(content: str, page: Page, **_: object) -> str:
    def mathml(formula: re.Match[str]) -> str:
        latex = html.unescape(formula[2])
        markup = convert(latex, display="block" if formula[1] == "[" else "inline")
        if "\\" in markup:  # the converter copies a command that it does not know
            log.warning("%s: unknown command in %s", page.file.src_uri, latex)
        for plain, typeset in TYPESETTING.items():
            markup = markup.replace(plain, typeset)
        return markup

    return FORMULA.sub(mathml, content)
