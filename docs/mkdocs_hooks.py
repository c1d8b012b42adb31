"""Lays the site out as the repository is, so that one relative link works on GitHub and in the site."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parent.parent
_PAGES = ("README.md", "docs/*.md", "docs/*.svg", "recipes/**/*.md", "recipes/*/*.svg", "benchmarks/**/*.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = (path.relative_to(_ROOT).as_posix() for pattern in _PAGES for path in _ROOT.glob(pattern))
    pages = [File(path, str(_ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    return Files([*of_theme, *pages])
