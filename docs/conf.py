"""Sphinx configuration for `make docs`.

The pages are plain Markdown, so that they also read well on GitHub. Everything that only Sphinx
understands is added here: the front page, the table of contents and the API reference.
"""

import importlib
import inspect
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import eigenmap

DOCS = Path(__file__).parent
PUBLIC_MODULES = ["eigenmap", "eigenmap_training", "eigenmap_training.metrics"]

project = "eigenmap"
release = eigenmap.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinxcontrib.mermaid",
]
html_theme = "furo"
html_title = f"eigenmap {release}"
html_show_copyright = False
default_role = "py:obj"
toc_object_entries_show_parents = "hide"

myst_heading_anchors = 4
myst_fence_as_directive = ["mermaid"]
mermaid_height = "auto"

add_module_names = False
autodoc_typehints = "none"  # the docstrings give types together with shapes
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    # Document inherited members, except those of these base classes.
    "inherited-members": "BaseEstimator, _SetOutputMixin, _MetadataRequester, "
    "ReprHTMLMixin, BaseException, tuple",
    "exclude-members": "set_fit_request, set_transform_request, set_predict_request",
}
autosummary_generate = False
numpydoc_show_class_members = False


def public_objects(module_name: str) -> dict[str, object]:
    """The classes and functions in a module's `__all__`, by qualified name."""
    module = importlib.import_module(module_name)
    members = {f"{module_name}.{name}": getattr(module, name) for name in module.__all__}
    return {name: member for name, member in members.items() if callable(member)}


def write_api_pages(app: Sphinx) -> None:
    """Write api/NAME.rst for every public class and function."""
    shutil.rmtree(DOCS / "api", ignore_errors=True)
    (DOCS / "api").mkdir()
    for module_name in PUBLIC_MODULES:
        for name, member in public_objects(module_name).items():
            title = name.rpartition(".")[2]
            directive = "autoclass" if inspect.isclass(member) else "autofunction"
            (DOCS / "api" / f"{name}.rst").write_text(
                f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {module_name}\n\n"
                f".. {directive}:: {title}\n"
            )


def api_tables() -> str:
    """A heading and a table of links for every public module."""
    sections = []
    for module_name in PUBLIC_MODULES:
        entries = "".join(f"   ~{name}\n" for name in public_objects(module_name))
        table = f".. autosummary::\n   :toctree: api\n   :nosignatures:\n\n{entries}"
        sections.append(f"\n## `{module_name}`\n\n```{{eval-rst}}\n{table}```\n")
    return "".join(sections)


def front_page() -> str:
    """The README, and a table of contents: the pages that it lists in order, then any others."""
    readme = (DOCS.parent / "README.md").read_text()
    listed = re.findall(r"\]\(docs/([\w-]+)\.md\)", readme.partition("## The manual")[2])
    others = sorted(page.stem for page in DOCS.glob("*.md") if page.stem != "index")
    pages = "\n".join(dict.fromkeys(listed + others))
    # Files outside docs/ are not part of the site, so links to them become plain text.
    readme = re.sub(r"\[([^]]*)\]\((?!docs/|http|#)[^)]*\)", r"\1", readme)
    return readme.replace("](docs/", "](") + f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] = front_page()
    elif page == "api":
        source[0] += api_tables()


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", complete_page)
