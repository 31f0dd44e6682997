"""A MkDocs hook: show a script's code under a link to it that stands on a line of its own."""

import re
from pathlib import Path
from typing import Any


def on_page_markdown(markdown: str, page: Any, **context: Any) -> str:
    folder = Path(page.file.abs_src_path).parent

    def with_code(link: re.Match[str]) -> str:
        return f"{link[0]}\n\n```python\n{(folder / link[1]).read_text('utf-8')}```"

    return re.sub(r"(?m)^\[\w+\.py\]\((\w+\.py)\)$", with_code, markdown)
