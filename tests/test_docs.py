"""The manual shows only names, config keys and links that exist."""

import ast
import functools
import importlib
import re
import shlex
from pathlib import Path

import pytest
from markdown.extensions.toc import slugify
from omegaconf import OmegaConf

from tiedstate.base.compatibility import current_key
from tiedstate.cli.arguments import Invocation
from tiedstate.cli.commands import COMMANDS, CONFIG_FOLDER
from tiedstate.cli.overrides import dotted_keys, key_of, protected
from tiedstate.cli.sources import compose

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "recipes" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CURRENT_PAGES = [page for page in PAGES if page.name != "upgrading.md"]
FENCED = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)
FILE_SUFFIXES = (".json", ".scp")


def on_every(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return FENCED.sub("", text_of(page))


def code_spans(page):
    return re.findall(r"`([^`]+)`", prose_of(page))


def python_names(text):
    """The dotted names that begin with tiedstate, also those that code imports or takes from an import."""
    dotted = re.findall(r"(?<![\w/.])tiedstate(?:\.\w+)+", text)
    names = {name for name in dotted if not name.endswith(FILE_SUFFIXES)}
    code = "\n".join(block for language, block in FENCED.findall(text) if language == "python")
    nodes = list(ast.walk(ast.parse(code)))
    imported = {
        alias.asname or alias.name: f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "tiedstate"
        for alias in node.names
    }
    taken = {
        f"{imported[node.value.id]}.{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported
    }
    return names | set(imported.values()) | taken


def is_public(name):
    """Whether it is a package with an `__all__`, a name in that list, or an attribute of such a name."""
    _, *parts = name.split(".")
    package = "tiedstate"
    if parts and (ROOT / package / parts[0]).is_dir():
        package += f".{parts.pop(0)}"
    value = importlib.import_module(package)
    if not hasattr(value, "__all__") or (parts and parts[0] not in value.__all__):
        return False
    return functools.reduce(lambda owner, part: getattr(owner, part, None), parts, value) is not None


def commands_in(page):
    blocks = [block for language, block in FENCED.findall(text_of(page)) if language != "python"]
    for line in [*"".join(blocks).replace("\\\n", " ").splitlines(), *code_spans(page)]:
        if found := re.search(r"(?:^|-m )tiedstate ([a-z]+)\b(.*)", line, re.DOTALL):
            yield found[1], shlex.split(found[2], comments=True)


@functools.cache
def config_keys():
    """Every key of every command and every option of a group, with the keys above it."""
    configs = [compose(command, []) for command in COMMANDS]
    keys = {key for config in configs for key in dotted_keys(OmegaConf.to_container(config))}
    groups = (CONFIG_FOLDER / group for group in ("tying", "front_end", "search"))
    for file in (file for group in groups for file in group.rglob("*.yaml")):
        group = ".".join(file.parent.relative_to(CONFIG_FOLDER).parts)
        keys |= set(dotted_keys(OmegaConf.to_container(OmegaConf.load(file)), f"{group}."))
    return {key.rsplit(".", depth)[0] for key in keys for depth in range(key.count(".") + 1)}


@on_every(CURRENT_PAGES)
def test_a_page_shows_only_public_names(page):
    assert not [name for name in python_names(text_of(page)) if not is_public(name)]


def test_private_and_missing_names_are_noticed():
    code = "from tiedstate import ops\nfrom tiedstate.lm.arpa import read_arpa\nops.score\nops.ragged\n"
    names = python_names(f"`tiedstate.lm.nothing`, `tiedstate.ops.Band.full`\n```python\n{code}```")
    assert set(filter(is_public, names)) == {
        "tiedstate.ops",
        "tiedstate.ops.score",
        "tiedstate.ops.Band.full",
    }
    assert {"tiedstate.lm.arpa.read_arpa", "tiedstate.ops.ragged", "tiedstate.lm.nothing"} < names


def test_the_reference_has_every_public_package_and_its_names_import():
    folders = [init.parent for init in (ROOT / "tiedstate").glob("*/__init__.py")]
    packages = ["tiedstate", *(f"tiedstate.{folder.name}" for folder in folders)]
    listed = re.findall(r"^::: (.*)", text_of(ROOT / "docs" / "api.md"), re.MULTILINE)
    assert set(listed) == set(filter(is_public, packages))
    names = [f"{package}.{name}" for package in listed for name in importlib.import_module(package).__all__]
    assert not [name for name in names if not is_public(name)]


@on_every(CURRENT_PAGES)
def test_a_pages_commands_compose_with_todays_keys(page):
    for command, arguments in commands_in(page):
        assert command in COMMANDS
        if "--config-dir" in arguments or not arguments:
            continue  # the reader's own files are not here
        invocation = Invocation.parse(command, arguments)
        keys = list(map(key_of, invocation.overrides))
        assert keys == list(map(current_key, keys))
        sweeping = "--multirun" in invocation.flags
        first_job = [
            override.partition(",")[0] if sweeping else override for override in invocation.overrides
        ]
        compose(command, [protected(override, sweeping=False) for override in first_job])


@on_every(CURRENT_PAGES)
def test_the_dotted_keys_in_a_pages_prose_exist(page):
    groups = {key.partition(".")[0] for key in config_keys() if "." in key}
    shown = [key_of(span) for span in code_spans(page) if re.fullmatch(r"\w+(\.\w+)+(=.*)?", span)]
    keys = [key for key in shown if key.partition(".")[0] in groups and not key.endswith(FILE_SUFFIXES)]
    assert not set(keys) - config_keys()


@on_every(PAGES)
def test_a_pages_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose_of(target), re.MULTILINE)
            assert anchor in [slugify(heading, "-") for heading in headings]
