"""The files that frame a report."""

from importlib.resources import files


def template_bytes(name: str) -> bytes:
    return (files(__package__) / "templates" / name).read_bytes()


def filled(name: str, **values: object) -> str:
    """The template with its `<< name >>` places filled. The values are markup already, and are not escaped again."""
    from jinja2 import StrictUndefined, Template

    template = Template(
        template_bytes(name).decode(),
        variable_start_string="<<",
        variable_end_string=">>",
        block_start_string="<%",
        block_end_string="%>",
        comment_start_string="<#",
        comment_end_string="#>",
        keep_trailing_newline=True,
        undefined=StrictUndefined,
    )
    return str(template.render(values))
