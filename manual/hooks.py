"""MkDocs hooks. A page links to ../examples/ as it lies in the checkout, so the site gets those."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
_LANGUAGES = {".py": "python", ".toml": "toml", ".geojson": "json", ".csv": "text", ".yaml": "yaml"}
_LINK = re.compile(r"\]\(((?:\.\./)*)\.\./examples/([^)#]+?)/?\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """A page for each example that is linked to. One that does not exist stays a broken link."""
    texts = [file.content_string for file in files.documentation_pages()]
    for name in sorted({match[2] for text in texts for match in _LINK.finditer(text)}):
        if (path := _EXAMPLES / name).exists():
            files.append(File.generated(config, f"examples/{name}.md", content=_listing(path)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return _LINK.sub(r"](\1examples/\2.md)", markdown)


def _listing(path: Path) -> str:
    parts = [f"# examples/{path.relative_to(_EXAMPLES).as_posix()}"]
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if file.suffix in _LANGUAGES:
            text = file.read_text(encoding="utf-8")
            parts.append(f'```{_LANGUAGES[file.suffix]} title="{file.name}"\n{text}```')
    return "\n\n".join(parts)
