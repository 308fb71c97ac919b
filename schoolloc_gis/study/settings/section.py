"""The base of every table in a study file, and the value types they share."""

from collections.abc import Collection
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from schoolloc_gis.findings import suggestion
from schoolloc_gis.messages import Joined, Message


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def as_path_table(value: Any) -> Any:
    """Let `key = "file"` stand for `key = { path = "file" }`."""
    return {"path": value} if isinstance(value, str) else value


def one_of(choices: Collection[str]) -> AfterValidator:
    """A check that a word is among some that are known only at run time."""

    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(
                Message("'{word}' is unknown. {hint}", word=word, hint=suggestion(word, choices))
            )
        return word

    return AfterValidator(check)


Number = Annotated[float, Field(allow_inf_nan=False)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0)]
Names = Annotated[list[str], BeforeValidator(as_list)]


class Section(BaseModel):
    """A table of settings that refuses keys it does not know."""

    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            unknown = [
                Message(
                    "unknown key '{key}'. {hint}",
                    key=key,
                    hint=suggestion(str(key), cls.model_fields),
                )
                for key in given
                if key not in cls.model_fields
            ]
            if unknown:
                raise ValueError(Joined(Message(" Also "), unknown))
        return given
