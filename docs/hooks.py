"""What the site adds to the pages: typeset formulas that need no network, and a page for each example."""

import ast
import html
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

EXAMPLES = Path(__file__).parent.parent / "examples"

# As GitHub writes them: a code span between dollars, and a fence named math.
FORMULAS = {"inline": r"\$<code>(.+?)</code>\$", "block": r'<pre class="math"><code>(.+?)</code></pre>'}


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Show our descriptors as the properties that they are. Markdown would take `>>>` for a quotation."""
        if isinstance(obj, griffe.Attribute) and str(obj.value).startswith(("read_only(", "_OfModel[")):
            obj.docstring = obj.docstring or griffe.Docstring(ast.literal_eval(obj.value.arguments[1]), parent=obj)
            obj.labels, obj.value = {"property"}, None
        if obj.docstring is not None:
            obj.docstring.value = re.sub(r"^>>> .+(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.M)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """A class may borrow another's constructor."""
        if isinstance(borrowed := cls.members.get("__init__"), griffe.Attribute):
            cls.members["__init__"] = cls.parent[str(borrowed.value)]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(EXAMPLES.glob("*.py")):
        page = f"# {path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```\n"
        files.append(
            File.generated(config, f"examples/{path.stem}.md", content=page, inclusion=InclusionLevel.NOT_IN_NAV)
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./(\.\./examples/\w+)\.py\)", r"](\1.md)", markdown)


def on_page_content(content: str, **_: Any) -> str:
    for display, pattern in FORMULAS.items():
        content = re.sub(pattern, lambda found, display=display: _typeset(found[1], display), content, flags=re.DOTALL)
    return content


def _typeset(formula: str, display: str) -> str:
    """The converter takes these signs for letters, and sets no space around a function's name."""
    mathml = re.sub(
        r"<mi>([≤≥⪯~]|&#x0007E;|&#x02AAF;)</mi>", r"<mo>\1</mo>", convert(html.unescape(formula), display=display)
    )
    return re.sub(r"<mi>(exp|log|cosh|det)</mi>", r'<mo lspace="0.15em" rspace="0.1em">\1</mo>', mathml)
