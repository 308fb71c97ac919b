"""The options that several commands share, each declared once.

A public function takes a group of them as `**options: Unpack[Group]`. `with_options` spells them
out in its signature and docstring, and the command line builds its flags from the same.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any, Literal, ParamSpec, TypedDict, TypeVar, get_args

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
GoalName = Literal["welfare", "cost", "access", "reach", "stability", "balance", "paper"]


@dataclass(frozen=True)
class Option:
    """What an option means. None, its default, leaves the study as it is.

    Attributes:
        help: One sentence, for `--help` and for the docstring.
        setting: The dotted key of the study file that it stands in for, if any.
        flag: Its flag, where that is not its name.
    """

    help: str
    setting: str | None = None
    flag: str | None = None


class LanguageOptions(TypedDict, total=False):
    """For whatever writes a report."""

    language: Annotated[
        str | None, Option("The language of the report and figures, such as es.", "output.language")
    ]


class EvaluateOptions(LanguageOptions, total=False):
    """For whatever scores a plan."""

    goal: Annotated[
        GoalName | None, Option("What makes a plan better, in every scenario.", "objective.goal")
    ]


class SearchOptions(EvaluateOptions, total=False):
    """For whatever searches for one."""

    method: Annotated[
        Literal["tabu", "paper", "exact"] | None,
        Option("Our search (the default), the paper's, or enumeration.", "search.method"),
    ]
    seed: Annotated[int | None, Option("The seed of the search's random choices.", "search.seed")]
    time_limit: Annotated[float | None, Option("Seconds for each search.", "search.time_limit")]


class RunOptions(SearchOptions, total=False):
    """For whatever optimises a study's scenarios."""

    scenarios: Annotated[
        Sequence[str] | None, Option("Run only the scenarios so named.", flag="--scenario")
    ]
    draws: Annotated[
        int | None,
        Option("Solve again under so many draws of doubtful figures.", "robustness.draws"),
    ]
    scheduler: Annotated[str | None, Option("The address of a dask cluster to use.")]


def declared(group: Any) -> dict[str, tuple[Any, Option]]:
    """The type and meaning of each option in a group."""
    return {name: get_args(hint) for name, hint in group.__annotations__.items()}


def settings_from(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, as dotted keys of a study file."""
    return {
        option.setting: options[name]
        for name, (_, option) in declared(RunOptions).items()
        if option.setting and options.get(name) is not None
    }


def spelled_out(
    function: Callable[..., Any], annotate: Callable[[Any, Option], Any]
) -> inspect.Signature:
    """A function's signature, with a keyword for each option in place of `**options`.

    Args:
        function: Its last parameter is `**options: Unpack[Group]`.
        annotate: Gives a keyword's annotation, from the option's type and meaning.
    """
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    keywords = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=annotate(*declaration))
        for name, declaration in declared(*get_args(rest.annotation)).items()
    ]
    return signature.replace(parameters=[*own, *keywords])


def with_options(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Show a function's options to `help` and to editors, and refuse any other keyword."""
    signature = spelled_out(function, lambda kind, _: kind)
    options = declared(*get_args(function.__annotations__["options"]))

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        signature.bind(*arguments, **keywords)
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    listed = "".join(f"\n    {name}: {option.help}" for name, (_, option) in options.items())
    checked.__doc__ = f"{inspect.getdoc(function)}\n\nOptions, in place of the study's:{listed}"
    return checked
