"""A Markdown extension that turns the equations found by `pymdownx.arithmatex` into MathML.

Browsers draw MathML themselves, so the site needs no script, font or network for its equations.
"""

import html
import re

from latex2mathml.converter import convert
from markdown.extensions import Extension
from markdown.postprocessors import Postprocessor

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def typeset(latex, display):
    """One equation as MathML. A command that the converter lacks is an error, not a misprint."""
    # The converter knows `aligned` only as `align*`.
    mathml = convert(latex.replace("{aligned}", "{align*}"), display=display)
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):
        raise ValueError(f"cannot typeset {unknown[0]} in: {latex}")
    return mathml


class _Typesetter(Postprocessor):
    def run(self, text):
        def replace(match):
            tag, latex = match[1], html.unescape(match[2])
            mathml = typeset(latex, "block" if tag == "div" else "inline")
            return f'<{tag} class="equation">{mathml}</{tag}>'

        return _EQUATION.sub(replace, text)


class MathML(Extension):
    def extendMarkdown(self, md):
        md.postprocessors.register(_Typesetter(md), "mathml", 0)


def makeExtension(**options):
    return MathML(**options)
