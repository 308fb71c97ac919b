"""Finds English that reaches an error without being a `Message`, by reading the source."""

import ast
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "schoolloc_gis"
ERRORS = {"InputError", "OutputError", "NoAdmissiblePlanError", "SchoollocError", "Interrupted"}
# By function: the positions of the arguments that become a part of an error.
HELPERS = {
    "categories": {3},
    "check_limit": {2, 3},
    "check_links": {2},
    "fault": {2, 3},
    "find_file": {2},
    "find_ids": {2},
    "graph_edges": {1},
    "locate": {1},
    "open_given": {1},
    "parse_settings": {1},
    "refuse_repeats": {2},
    "remedy": {0, 1, 2},
    "Table": {1, 2},
    "unmatched_ids": {0, 3},
}
PASS_ON = {"Joined", "list", "listing", "map", "sorted", "str", "tuple", "fromkeys"}
# A word that another word or a value follows. A key such as `[zones] filter` has none.
PROSE = re.compile(r"(?<![\w\]=.-])(?<!\] )[A-Za-z]{2,}[,:]? [A-Za-z{\[]|^ \w+ $")


def name_of(node):
    return getattr(node, "id", getattr(node, "attr", ""))


@cache
def modules():
    paths = sorted(PACKAGE.rglob("*.py"))
    return {path: ast.parse(path.read_text(encoding="utf-8")) for path in paths}


def scopes_in(tree):
    """A module's statements, with those of each class in place of the class."""
    for top in tree.body:
        yield from top.body if isinstance(top, ast.ClassDef) else [top]


def wording(node):
    """A string or f-string as it is written, with {} for each value."""
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)


class Search:
    """Follows each error's text back through variables, and through functions that give text."""

    def __init__(self, trees):
        self.trees = trees
        self.found = {}
        self.seen = set()
        self.functions = {}
        for path, tree in trees.items():
            for function in scopes_in(tree):
                gives = ast.unparse(function.returns) if getattr(function, "returns", None) else ""
                if re.fullmatch(r"(\w+\[)?str\]?( \| None)?", gives):
                    self.functions.setdefault(function.name, []).append((path, function))

    def run(self):
        """By node: the file of each string that is not translatable."""
        for path, tree in self.trees.items():
            for scope in scopes_in(tree):
                for node in ast.walk(scope):
                    if isinstance(node, ast.Call | ast.AugAssign):
                        self.start_at(node, path, scope)
        return self.found

    def start_at(self, node, path, scope):
        whole = []
        parts = []
        if isinstance(node, ast.AugAssign) and name_of(node.target) == "problems":
            whole = [node.value]
        elif isinstance(node, ast.Call):
            name = name_of(node.func)
            owner = name_of(getattr(node.func, "value", None))
            # pydantic shows what the settings' checks raise.
            is_of_settings = name == "ValueError" and path.parent.name == "settings"
            if name in ERRORS or is_of_settings or owner == "problems":
                whole = node.args[-1:] if name == "setdefault" else node.args
            elif name == "tell":
                whole = node.args[1:]
            elif name == "Message":
                parts = [keyword.value for keyword in node.keywords]
                if isinstance(node.args[0], ast.JoinedStr):
                    self.found[node.args[0]] = path
            elif name in HELPERS:
                parts = [each for place, each in enumerate(node.args) if place in HELPERS[name]]
                parts += [keyword.value for keyword in node.keywords]
        for each in whole:
            self.follow(each, path, scope, is_whole=True)
        for each in parts:
            self.follow(each, path, scope, is_whole=False)

    def follow(self, node, path, scope, *, is_whole):
        """`is_whole` is for the error itself, where even an f-string with no words loses some."""
        if (node, is_whole) in self.seen:
            return
        self.seen.add((node, is_whole))
        if isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str):
            text = wording(node)
            if PROSE.search(text) or (is_whole and re.search(r"[A-Za-z{]", text)):
                self.found[node] = path
        elif isinstance(node, ast.Call):
            self.follow_call(node, path, scope, is_whole)
        else:
            for source in self.sources(node, path, scope):
                self.follow(source, path, scope, is_whole=is_whole)

    def follow_call(self, node, path, scope, is_whole):
        name = name_of(node.func)
        if name in ("join", "format") and isinstance(node.func, ast.Attribute):
            if is_whole:
                self.found[node] = path
            for each in (node.func.value, *node.args):
                self.follow(each, path, scope, is_whole=is_whole)
        elif name == "Message":
            return
        elif name in PASS_ON:
            for each in node.args:
                self.follow(each, path, scope, is_whole=is_whole)
        else:
            options = self.functions.get(name, [])
            own = [option for option in options if option[0] == path]
            for other, function in own or (options if len(options) == 1 else []):
                for each in ast.walk(function):
                    if isinstance(each, ast.Return | ast.Yield) and each.value:
                        self.follow(each.value, other, function, is_whole=is_whole)

    def sources(self, node, path, scope):
        """The expressions that may give a node its text."""
        match node:
            case ast.IfExp():
                return [node.body, node.orelse]
            case ast.BinOp():
                return [node.left, node.right]
            case ast.BoolOp():
                return node.values
            case ast.List() | ast.Tuple():
                return node.elts
            case ast.Dict():
                return node.values
            case ast.ListComp() | ast.GeneratorExp():
                return [node.elt]
            case ast.Starred() | ast.NamedExpr() | ast.Subscript():
                return [node.value]
            case ast.Name():
                constants = [top for top in self.trees[path].body if isinstance(top, ast.Assign)]
                return list(assigned(node.id, [*ast.walk(scope), *constants]))
        return []


def assigned(name, nodes):
    """All that some statements put in a variable."""
    for node in nodes:
        match node:
            case ast.Assign(targets=[ast.Name(id=own)]) if own == name:
                yield node.value
            case ast.AugAssign() | ast.NamedExpr() if name_of(node.target) == name:
                yield node.value
            case ast.For() | ast.comprehension() if name_of(node.target) == name:
                yield node.iter
            case ast.Call(func=ast.Attribute(value=ast.Name(id=own), attr="append")) if own == name:
                yield from node.args
