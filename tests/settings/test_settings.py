import pytest
import recipe_tables
from pydantic import ValidationError

from nfgrid import units
from nfgrid.settings.base import choices
from nfgrid.settings.vibrational import MoleculeSettings, SolveSettings, TrainSettings


def test_the_page_of_recipe_keys_is_current():
    page = recipe_tables.PAGE.read_text(encoding="utf-8")
    assert page == recipe_tables.current_page(), "run: python tests/recipe_tables.py"


def test_a_recipe_can_name_exactly_the_units_that_have_factors():
    fields = MoleculeSettings.model_fields
    assert set(choices(fields["length_unit"].annotation)) == set(units.LENGTH_UNITS)
    assert set(choices(fields["energy_unit"].annotation)) == set(units.ENERGY_UNITS)


def test_bases_are_sorted_and_stages_stay_below_the_last():
    assert SolveSettings(pmax=[28, 20, 28]).pmax == (20, 28)
    assert SolveSettings(pmax=20).pmax == (20,)
    assert TrainSettings(pmax=16, stages=[24, 12, 16, 8]).stages == (8, 12)


def test_settings_cannot_be_changed():
    with pytest.raises(ValidationError, match="frozen"):
        TrainSettings().steps = 1


def test_infinite_intervals_survive_json():
    molecule = MoleculeSettings(atoms=["H", "F"], potential="p", intervals=[[0, float("inf")]])
    assert MoleculeSettings.model_validate_json(molecule.model_dump_json()) == molecule
