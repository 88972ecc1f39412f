"""An MkDocs hook that turns equations into MathML, so that the site loads no outside script."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _mathml(found: re.Match[str]) -> str:
    if found[1] == "span":
        return convert(html.unescape(found[2]))
    return (
        f'<p style="overflow: auto hidden">{convert(html.unescape(found[2]), display="block")}</p>'
    )


def on_page_content(content: str, **_: Any) -> str:
    return _EQUATION.sub(_mathml, content)
