"""The page as one HTML document, with its style and scripts inside."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2

from gglm_connectors.outputs.as_json import json_text

# They are joined into one script, in which each may use those before it.
_SCRIPTS = (
    *("dom", "words", "bars", "charts", "layout", "map"),
    *("answer", "links", "network", "fit", "history", "locations", "heatmap", "page"),
)


def html(views: Sequence[dict[str, Any]] | None) -> str:
    """With no views, the page asks its server for them."""
    folder = files(__package__).joinpath("assets")
    script = "\n".join(folder.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    template = jinja2.Template(folder.joinpath("page.html").read_text("utf-8"), autoescape=True)
    # The page's security policy lets only the script with this digest run. In the data, "<" is
    # escaped so that a name cannot close its <script> element.
    page: str = template.render(
        style=folder.joinpath("page.css").read_text("utf-8"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json_text(views).replace("<", "\\u003c"),
    )
    return page
