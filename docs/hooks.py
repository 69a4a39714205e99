"""Fills in the list of every flag, from the table that the command line is made from."""

from spatialzoo.runs.options import COMMANDS

MARK = "<!-- flags -->"


def on_page_markdown(markdown, **_):
    lines = []
    for name, command in COMMANDS.items():
        lines += [f"### {name}", "", command.help, "", "| Setting | Meaning |", "|---|---|"]
        for option in command.options.values():
            flag = option.name.upper() if option.positional else f"--{option.name.replace('_', '-')}"
            lines.append(f"| `{flag}` | {'Required. ' if option.required else ''}{option.help} |")
        lines.append("")
    return markdown.replace(MARK, "\n".join(lines))
