"""Filling the template, under a policy that lets only the page's own script and style run."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib.resources import files

from ...core.errors import MstateError

_MOST_BYTES = 20_000_000


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def render(numbers: Mapping[str, object], words: Mapping[str, object]) -> bytes:
    """Return the page. The script reads the ``numbers``, and the template escapes the ``words``."""
    from jinja2 import Environment, StrictUndefined

    script = "\n".join(map(_asset, ("model.js", "chart.js", "page.js")))
    style = _asset("page.css")
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    # Without a '<', no text can end the element that holds it.
    data = json.dumps(numbers, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    if len(data) > _MOST_BYTES:
        raise MstateError(
            f"The page would take {len(data) / 1e6:,.0f} MB; the limit is {_MOST_BYTES / 1e6:g}. "
            "Raise min_events, merge strata, or narrow the ranges."
        )
    templates = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = templates.from_string(_asset("page.html"))
    return template.render(words, policy=policy, script=script, style=style, data=data).encode()
