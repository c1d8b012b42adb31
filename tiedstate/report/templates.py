"""The templates of the HTML pages, which escape whatever they are given."""

from pathlib import Path

import jinja2

from tiedstate.report.escaping import printable
from tiedstate.report.terminal import GOOD_BREAKS

_ASSETS = Path(__file__).parent / "assets"


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    environment.filters["pieces"] = GOOD_BREAKS.split
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)
