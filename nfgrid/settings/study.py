"""The `study` table of a recipe."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from nfgrid.settings.base import (
    MAX_BLOCKS,
    MAX_COORDINATES,
    MAX_PMAX,
    Pmax,
    Settings,
    States,
    Steps,
    Text,
)

_MOST = 50

_LISTS = {
    "convergence": ("pmax", "molecules"),
    "isomers": ("pmax",),
    "transfer": ("pmax", "sources"),
    "blocks": ("blocks",),
    "targets": ("targets",),
}


class NamedMolecule(Settings):
    """A recipe whose molecule a study takes, with "KEY=VALUE"s set."""

    recipe: Text = Field(description="A shipped recipe's name, or a recipe file.")
    name: Text | None = None
    set: tuple[Text, ...] = ()


class Primer(Settings):
    """A training in a basis of other weights, which the first training then starts from."""

    polyad: tuple[Annotated[int, Field(ge=1, le=MAX_PMAX)], ...] = Field(
        min_length=1, max_length=MAX_COORDINATES, description="A weight for each coordinate."
    )
    pmax: Pmax = Field(description="Where that basis is truncated.")
    steps: Steps = 200


class StudySettings(Settings):
    """Several trainings, compared with a reference at `solve.pmax` (see the page on studies)."""

    kind: Literal[
        "convergence", "isomers", "cuts", "assignment", "transfer", "blocks", "targets"
    ] = Field(description="What is compared.")
    pmax: tuple[Pmax, ...] = Field(
        default=(),
        max_length=_MOST,
        description="The bases of `convergence`, `isomers` or `transfer`; by default `train.pmax`.",
    )
    sources: tuple[Pmax, ...] = Field(
        default=(),
        max_length=_MOST,
        description="The bases whose flows `transfer` carries on; by default the smallest.",
    )
    blocks: tuple[Annotated[int, Field(ge=0, le=MAX_BLOCKS)], ...] = Field(
        default=(), max_length=_MOST, description="The numbers of blocks that `blocks` trains."
    )
    targets: tuple[States, ...] = Field(
        default=(), max_length=_MOST, description="The numbers of states that `targets` trains on."
    )
    molecules: tuple[NamedMolecule, ...] = Field(
        default=(),
        max_length=_MOST,
        description="For `convergence`, in place of `[molecule]`: each has a `recipe`, and may "
        'have a `name` and `set` a list of `"KEY=VALUE"` in it.',
    )
    primer: Primer | None = Field(
        default=None,
        description="The `polyad`, `pmax` and `steps` of a training that takes the place of "
        "`train.stages`, in a basis of other weights.",
    )
    refine: Pmax | None = Field(
        default=None,
        description="A basis in which the best flow is trained further, for the reference alone.",
    )

    @field_validator("pmax", "sources", "blocks", "targets", mode="before")
    @classmethod
    def _one_or_several(cls, values: Any) -> Any:
        return values if isinstance(values, list | tuple) else (values,)

    @field_validator("pmax", "sources", "blocks", "targets")
    @classmethod
    def _ascending(cls, values: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _has_its_own_lists(self) -> Self:
        for key in ("pmax", "sources", "blocks", "targets", "molecules"):
            if getattr(self, key) and key not in _LISTS.get(self.kind, ()):
                raise ValueError(f'a study of the kind "{self.kind}" has no use for study.{key}')
        if self.kind in ("blocks", "targets") and not getattr(self, self.kind):
            raise ValueError(f"list the numbers to compare in study.{self.kind}")
        if self.kind == "transfer" and len(self.pmax) < 2:
            raise ValueError("a transfer needs at least two bases in study.pmax")
        if not set(self.sources) <= set(self.pmax):
            raise ValueError("each of study.sources must be one of study.pmax")
        return self
