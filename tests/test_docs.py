"""Runs the code of the README, the manual and the examples."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# (\w+\.\w+)\n")


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("chaingame ")]


def runnable(page):
    """Named files, Python, and calls of the command line, in the page's order."""
    return [
        (language, code)
        for language, code in FENCE.findall(page.read_text(encoding="utf-8"))
        if language == "python" or FILE_NAME.match(code) or (language == "bash" and commands(code))
    ]


def run_command(cli, words):
    words, target = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
    # A figure's sweep is run at its two ends only.
    short = [re.sub(r"(=.+:.+):\d+$", r"\1:2", word) for word in words]
    ran = cli(*short, *["--proof-time", "0"] * (words[:2] == ["sweep", "perishable"]))
    assert ran.code == 0, f"{words}: {ran.out}{ran.err}"
    if target:
        Path(target).write_text(ran.out, encoding="utf-8")
    for flag in {"--out", "--plot"} & set(words):
        assert Path(words[words.index(flag) + 1]).stat().st_size > 0


@pytest.mark.parametrize("page", [p for p in PAGES if runnable(p)], ids=lambda page: page.stem)
def test_a_pages_code_runs(page, cli):
    scope = {}
    for language, code in runnable(page):
        if named := FILE_NAME.match(code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), scope)
        else:
            for words in commands(code):
                run_command(cli, words)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.stem)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"\$.*?\$", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells, scope = json.loads((ROOT / "examples/walkthrough.ipynb").read_text())["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), scope)
    assert Path("markups.png").stat().st_size > 0
