from pathlib import Path

from tracelab.read import FORMATS
from tracelab.read.formats.access import CONFIGURATION

PAGE = (Path(__file__).parents[2] / "docs/formats.md").read_text(encoding="utf-8")


def test_the_manual_lists_every_format():
    assert [name for name in FORMATS if f"`{name}`" not in PAGE] == []


def test_the_manual_advises_the_same_lines_as_the_messages():
    servers = ("nginx", "apache", "tomcat", "gunicorn", "traefik")
    assert [name for name in servers if CONFIGURATION[name] not in PAGE] == []
