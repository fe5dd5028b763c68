"""What a group of options is, the types that they share, and their errors in plain words."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
)

from qmaxcal.errors import InputError, suggest


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


Weight = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(gt=0, le=10**9)]
Step = Annotated[int, Field(ge=0, le=10**9)]
PerControl = Annotated[tuple[Positive, ...], BeforeValidator(listed)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(listed)]
Names = Annotated[tuple[str | int, ...], BeforeValidator(listed)]
Factors = Annotated[tuple[Weight, ...], BeforeValidator(listed), Field(min_length=1)]


class Group(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, options: Mapping[str, Any], prefix: str = "") -> Self:
        """Build from nested options, or raise an InputError with a line for each fault."""
        try:
            return cls.model_validate(options)
        except ValidationError as error:
            raise InputError(explain(error, prefix, list(flatten(cls.defaults())))) from None

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """As dictionaries and lists."""
        return cls().model_dump(mode="json")

    def updated(self, **changes: Any) -> Self:
        """A checked copy; a mapping updates the group of that name."""
        options = self.model_dump()
        for name, value in changes.items():
            merge = isinstance(value, Mapping) and isinstance(options.get(name), dict)
            options[name] = options[name] | value if merge else value
        return self.parse(options)

    def filled(self, **groups: Mapping[str, Any]) -> Self:
        """A copy with these values for the options that were left open."""
        return self.updated(
            **{
                group: {
                    k: v for k, v in options.items() if getattr(getattr(self, group), k) is None
                }
                for group, options in groups.items()
            }
        )


def flatten(options: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested options by their dotted names."""
    flat: dict[str, Any] = {}
    for name, value in options.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{name}.") if nested else {f"{prefix}{name}": value}
    return flat


def explain(error: ValidationError, prefix: str, known: list[str]) -> str:
    """Pydantic's findings in terms of the options as users type them."""
    lines = {}
    for fault in error.errors():
        parts = [str(p) for p in fault["loc"] if isinstance(p, str) and p.isidentifier()]
        name = prefix + ".".join(parts)
        if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            choices = [prefix + option for option in known if prefix + option != name]
            lines[name] = f"There is no option {name} here. {suggest(name, choices)}"
        elif fault["type"].startswith("missing"):
            lines[name] = f"{name} is missing. Add {name}=… to the options."
        elif isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
            lines[name] = str(cause)
        elif fault["type"] == "value_error":
            lines[name or prefix] = f"{name.rstrip('.')}: {cause}."
        else:
            rule = fault["msg"].replace("Input should", "it must")
            lines.setdefault(name, f"{name}={fault['input']} is not allowed: {rule}.")
    return "\n".join(lines.values())
