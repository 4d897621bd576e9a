"""The files that frame a report."""

import re
from importlib.resources import files


def template_bytes(name: str) -> bytes:
    return (files(__package__) / "templates" / name).read_bytes()


def filled(name: str, **values: str) -> str:
    """The template with its `<< name >>` places filled. The values are markup already, and are not escaped again."""
    template = template_bytes(name).decode().replace("\r\n", "\n")
    return re.sub(r"<< (\w+) >>", lambda place: values[place[1]], template)
