"""An MkDocs hook that lays the site out like the repository, so that the same relative links work in both."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

_OUTSIDE_DOCS = ("README.md", "CONTRIBUTING.md", "models/README.md", "protos/README.md", "protos/control.md")
_RELATIVE_LINK = re.compile(r"\]\((?!\w+:)([^)#]+)")


@event_priority(100)  # before mkdocs-jupyter looks for notebooks
def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Move ``docs/`` to that path in the site, and add the pages outside it and every file that a page links to."""
    root = Path(config.docs_dir).parent
    own = [file for file in files if file.src_dir == config.docs_dir]
    paths = {f"docs/{file.src_uri}" for file in own if file.inclusion.is_included()} | set(_OUTSIDE_DOCS)
    for page in [root / path for path in paths if path.endswith(".md")]:
        linked = ((page.parent / link).resolve() for link in _RELATIVE_LINK.findall(page.read_text("utf-8")))
        paths |= {target.relative_to(root).as_posix() for target in linked if target.is_file()}
    for file in own:
        files.remove(file)
    for path in sorted(paths):
        files.append(File(path, str(root), config.site_dir, config.use_directory_urls))
    return files
