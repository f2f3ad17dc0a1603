"""Hooks of MkDocs: the README as the home page, the notebooks as files, and formulas as MathML."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for path in [*ROOT.glob("notebooks/*.ipynb"), ROOT / "CITATION.cff"]:
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../notebooks/", "](notebooks/")


def on_page_content(page_html, **_):
    """Browsers draw MathML by themselves, so formulas need no script and no network."""

    def drawn(found):
        formula = html.unescape(found[2])
        if found[1] == "span":
            return convert(formula)
        block = convert(formula, display="block")
        return f'<div style="overflow-x: auto; padding: .5em 0">{block}</div>'

    return FORMULA.sub(drawn, page_html)
