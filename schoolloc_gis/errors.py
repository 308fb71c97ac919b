"""The exceptions that callers can catch, each with the exit code it stands for."""


class SchoollocError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_code = 1


class InputError(SchoollocError):
    """The study or its files cannot be used as they are.

    Attributes:
        problems: One message per problem, each with its remedy.
    """

    exit_code = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:" + "".join(f"\n- {p}" for p in self.problems)


class OutputError(SchoollocError):
    """The results cannot be written. Earlier results are left as they were."""


class NoAdmissiblePlanError(SchoollocError):
    """No plan that keeps a scenario's rules exists, or none was found."""

    exit_code = 3


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a search. The best plans so far have been written."""
