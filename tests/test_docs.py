"""Run the code of the README and the manual. CONTRIBUTING.md states the rules."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import tifffile

from haartv import phantom
from haartv.cli import main
from haartv.cli.parser import parse

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?P<exempt><!-- not run: .+ -->\n+)?^```(?P<language>python|sh)\n(?P<code>(?s:.*?))^```",
    re.MULTILINE,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]


def command_lines(code):
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("haartv "):
            yield shlex.split(line, comments=True)[1:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, piston_store, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(piston_store, "scan.haartv")
    Path("slices").mkdir()
    for z, plane in enumerate(phantom.piston((64, 96, 96))):
        tifffile.imwrite(f"slices/slice_{z:04}.tif", plane)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(page.read_text("utf-8")):
        if block["language"] == "python":
            code = compile(block["code"], page.name, "exec")
            if not block["exempt"]:
                exec(code, namespace)
            continue
        for words in command_lines(block["code"]):
            assert parse(words).command == words[0]
            if not block["exempt"]:
                assert main(words) == 0, words


def test_the_readme_links_to_files_that_exist():
    text = (ROOT / "README.md").read_text("utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text) + re.findall(r"scripts/\w+\.py", text)
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []
