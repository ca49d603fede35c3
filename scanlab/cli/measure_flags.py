"""The flags of `scanlab table`, which follow from the measures' own keys."""

import inspect
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from typer import Option, Typer
from typer.core import TyperCommand
from typer.main import get_command


class TableCommand(TyperCommand):
    """Loading every measure takes a while, so that waits until one of their flags may be meant."""

    _waiting = True

    @property
    def params(self) -> list[Any]:
        if self._waiting:
            self._waiting = False
            self._params += _flags()
        return self._params

    @params.setter
    def params(self, own: list[Any]) -> None:
        self._params, self._own = own, list(own)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        known = {flag for each in self._own for flag in each.opts}
        self._waiting &= any(
            each[:1] == "-" and each.partition("=")[0] not in known for each in args
        )
        rest: list[str] = super().parse_args(ctx, args)
        # The command's function finds these in its context, since it has no such arguments.
        own = {each.name for each in self._own}
        given = {name: ctx.params.pop(name) for name in ctx.params.keys() - own}
        ctx.obj = {name: value for name, value in given.items() if value not in (None, (), [])}
        return rest


def _flag_type(annotation: Any) -> Any:
    """Of a union, the first member is the one that can be typed."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, UnionType):
        return _flag_type(next(part for part in parts if part is not NoneType))
    if origin is tuple and parts[-1] is ...:
        return list[_flag_type(parts[0])]  # type: ignore[misc]
    return str if origin is Literal else annotation


@cache
def _flags() -> list[Any]:
    from scanlab.results.registry import MEASURES

    fields = {
        key: field for each in MEASURES.values() for key, field in each.Keys.model_fields.items()
    }
    parameters = []
    for key, field in fields.items():
        names = ", ".join(name for name, each in MEASURES.items() if key in each.Keys.model_fields)
        option = Option(
            f"--{key.replace('_', '-')}", help=f"For {names}. {field.description or ''}"
        )
        kind = Annotated[_flag_type(field.annotation) | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        )

    def command(**_: Any) -> None: ...

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    app = Typer(add_completion=False)
    app.command()(command)
    return list(get_command(app).params)
