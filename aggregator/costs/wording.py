"""Readers name command-line flags. In a settings file the same choices are keys."""

import re


def flags_as_settings(text: str, section: str = "") -> str:
    return re.sub(
        r"(?<= )--([a-z-]+)", lambda flag: f"`{section}{flag[1].replace('-', '_')}`", text
    )
