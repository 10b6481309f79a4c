"""The site: the README, the manual, the notebook, and a reference that is generated from the docstrings."""

import re
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
import public

project = "slplink"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "README"  # the sources start at the repository, so that links work there and here alike
include_patterns = ["README.md", "docs/**", "examples/*.ipynb"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]  # GitHub reads the same dollar signs
nb_execution_mode = "off"  # the tests run the notebook
autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
LISTS = ("Attributes", "Inputs", "Outputs", "Outputs, without gradients")
napoleon_custom_sections = [(name, "params_style") for name in LISTS]
napoleon_use_param = False
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_title = "slplink"
html_show_copyright = False


def write_reference(app):
    """A page for each topic, which git ignores."""
    folder = Path(app.confdir) / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for number, (topic, names) in enumerate(public.by_topic().items()):
        lines = [topic, "=" * len(topic), "", ".. autosummary::", "   :nosignatures:", ""]
        lines += [f"   {name}" for name in names]
        for name, value in names.items():
            lines += ["", f".. auto{'class' if isinstance(value, type) else 'function'}:: {name}"]
            if members := public.members(value):
                lines.append(f"   :members: {', '.join(members)}")
        (folder / f"{number:02}-{topic.split()[0].lower()}.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def add_navigation(app, name, source):
    """The side bar lists the pages of the README's tables, under the same headings."""
    if name != root_doc:
        return
    for section in source[0].partition("## Manual")[2].split("### ")[1:]:
        caption, _, table = section.partition("\n")
        pages = "\n".join(f"{title} <{page}>" for title, page in re.findall(r"^\| \[(.+?)\]\((.+?)\)", table, re.M))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"
    source[0] += "\n```{toctree}\n:caption: API reference\n:glob:\n:titlesonly:\ndocs/reference/*\n```\n"


def complete_docstring(app, what, name, value, options, lines):
    """Add the inherited options, and typeset the formulas between dollar signs."""
    if what in ("class", "exception"):
        lines[:] = [*public.docstring(value).splitlines(), ""]
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.startswith(">>>") or (in_example and bool(line))
        if not in_example:
            lines[number] = re.sub(r"(``.*?``)|\$(.+?)\$|\|", as_markup, line)


def as_markup(match):
    """Return code unchanged, a formula as Sphinx's role, and any other bar as plain text."""
    code, formula = match.groups()
    return code or (f":math:`{formula}`" if formula else r"\|")


def add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", complete_docstring, priority=400)  # before Napoleon
    app.connect("build-finished", add_front_page)
